import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitopt.errors import InputError
from circuitopt.models.ngspice.meas_syntax import parse_meas
from tests.models.ngspice.running import only_trace, plain_output, probe, simulated, simulator_of

SINES = ".param level=0.5\nV1 a 0 dc 0 sin(0 1 1k)\nV2 b 0 dc 0 sin(0.1 1.2 0.9k)\nR1 a b 1k\n"
RC = "V1 in 0 dc 1 ac 1 pulse(0 1 0 1p)\nR1 in out 1k\nC1 out 0 1u\n"
AS_IN_NGSPICE = {
    "tran 1u 5m": (SINES, [
        "TRIG v(a) VAL=0.5 RISE=1 TARG v(a) VAL=0.5 RISE=3",
        "TRIG v(a) VAL={level} FALL=2 TARG v(b) VAL='-level' CROSS=LAST",
        "TRIG v(a) VAL=0.2 TD=2m RISE=1 TARG v(b) VAL=0.2 TD=3m FALL=1",
        "TRIG AT=1m TARG v(b) VAL=-0.8 CROSS=3",
        "WHEN v(b)=0.7 CROSS=LAST",
        "WHEN v(b)=v(a) RISE=2",
        "WHEN v(b)=0.7 FROM=2m TO=4m",
        "FIND v(b) WHEN v(a)=-0.4 FALL=LAST",
        "FIND i(v1) AT=2.1m",
        "FIND par('v(a)*v(b)') AT=2.1m",
        *(f"{word} v(b) FROM=2m TO=2.8m" for word in ("MAX", "MIN", "PP", "AVG", "RMS", "INTEG", "MIN_AT")),
        "MAX_AT v(b) FROM=2m TO=3m",
        "param='m0/level+m1'",
        "param='(m0 < 1) ? 2 : 3'",
    ]),
    "ac dec 200 1 10k": (RC, [
        *(f"FIND {part}(out) AT=100" for part in ("v", "vr", "vi", "vm", "vp", "vdb")),
        "WHEN vdb(out)=-3",
        "MAX vm(out) FROM=100 TO=1k",
    ]),
    "dc v1 1 -1 -0.01": (RC, ["WHEN v(out)=.255 FALL=1", "FIND v(in) AT=-.3", "MAX v(out) FROM=-1 TO=.501"]),
}  # fmt: skip


@pytest.mark.parametrize("line", AS_IN_NGSPICE)
def test_results_are_as_in_plain_ngspice(line):
    circuit, forms = AS_IN_NGSPICE[line]
    text = circuit + "".join(f".meas {line.split()[0]} m{index} {form}\n" for index, form in enumerate(forms))
    theirs = dict(re.findall(r"^m(\d+)\s*=\s*(\S+)", plain_output(f"{text}.{line}", "save all", "run"), re.M))
    ours = simulated(text, line, *(f"m{index}" for index in range(len(forms))))[1:]
    expected = {form: float(theirs[str(index)]) for index, form in enumerate(forms)}
    assert dict(zip(forms, ours, strict=True)) == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("form", "expected"),
    [
        ("TRAN x FIND V(out) AT 1m", 1 - math.exp(-1)),
        ("x FIND V(in,out)*I(R1) AT=td", math.exp(-2) / 1e3),
        ("TRAN x DERIV V(out) AT 1m", 1e3 * math.exp(-1)),
        ("TRAN x FIND time WHEN V(out) = V(in)/2", 1e-3 * math.log(2)),
        ("TRAN x MAX V(out) FROM 0 TO td", 1 - math.exp(-1)),
        ("TRAN x MIN (V(out) + 1) TD td", 2 - math.exp(-1)),
        ("TRAN x TRIG V(out)=0.1 RISE=1 TARG V(out)=0.9 RISE=1", 1e-3 * math.log(9)),
        ("TRAN x PP V(out) TRIG V(out) VAL=0.1 TARG V(out) VAL=0.9", 0.8),
        ("TRAN x PARAM 2*pi*td", 2e-3 * math.pi),
        ("TRAN x WHEN V(out)=2", math.nan),
        ("TRAN x FIND V(out) AT 9m", math.nan),
        ("TRAN x AVG V(out) TRIG V(out)=2", math.nan),
    ],
)
def test_ltspice_spellings_and_results_that_do_not_exist(form, expected):
    _, value = simulated(f"{RC}.param td=1m\n.meas {form}", "tran 2u 5m", "x")
    assert value == pytest.approx(expected, rel=1e-4, nan_ok=True)


def test_in_an_ltspice_deck_a_complex_value_is_its_magnitude():
    lines = (
        ".meas AC low MIN V(out)\n.meas AC f WHEN mag(V(out))=1/sqrt(2)\n.meas AC lag FIND ph(V(out)) AT f"
    )
    _, *values = simulated(f"{RC}{lines}\n.backanno", "ac dec 200 1 1k", "low", "f", "lag")
    assert values == pytest.approx([1 / math.hypot(1, 2 * math.pi), 1e3 / (2 * math.pi), -45], rel=1e-4)


def test_operating_points_and_noise_can_be_measured():
    text = f"{RC}.meas op p PARAM v(in)*3\n.meas noise n FIND V(onoise) AT 1"
    assert simulated(text, "op", "p")[1] == pytest.approx(3)
    assert simulated(text, "noise v(out) v1 dec 2 1 10", "n")[1] == pytest.approx(4.07e-9, rel=1e-3)


def test_a_result_has_digits_enough_for_a_difference():
    simulator = simulator_of(
        RC + ".meas ac gain FIND vm(out) AT=100", "ac lin 3 50 150", "gain", names=["R1"]
    )
    low, high = only_trace(simulator.run(np.array([[1e3], [1e3 + 1e-5]]))).signals[probe("gain")]
    assert (high - low) / 1e-5 == pytest.approx(-((0.2 * math.pi) ** 2) * low**3 / 1e3, rel=1e-4)


@pytest.mark.parametrize(
    ("form", "message"),
    [
        ("tran x ERR v(out) v(in)", "not a measurement"),
        ("tran x MAX v(ouut)", "Did you mean 'out'"),
        ("tran x WHEN v(out)", "needs one level"),
        ("tran x TRIG v(out)=1", "needs a TARG"),
        ("tran x MAX v(out) AT=1m", "does not go with"),
        ("tran x param='x+1'", "depends on itself"),
        ("tran x MAX foo(v(out))", "no function 'foo'"),
    ],
)
def test_a_bad_line_is_refused_with_its_place_but_only_when_it_is_used(form, message):
    simulator_of(f"{RC}.meas {form}", "tran 1u 1m", "v(out)")
    with pytest.raises(InputError, match=rf"deck.cir:5: .meas x: .*{message}"):
        simulator_of(f"{RC}.meas {form}", "tran 1u 1m", "x")


WORDS = "find when trig targ max param at val td rise cross last from to v(a) = 1m ( ) ' + x"


@given(st.lists(st.sampled_from(WORDS.split()), max_size=9))
def test_a_mangled_line_is_read_or_refused(words):
    try:
        meas = parse_meas(" ".join(words))
    except InputError:
        return
    assert meas.subject is not None or meas.first is not None


STAGE = """V1 vcc 0 10
XU1 vcc stage
.subckt stage p
R1 p c 1k
R2 p b 1meg
Vs p d 0
Q1 c b 0 npn
M1 d p 0 0 nmos
.ends
.model npn npn bf=100
.model nmos nmos vto=2 kp=1m
"""


@pytest.mark.parametrize(
    ("signal", "expected"),
    [
        ("Ic(u1:Q1) / Ib(u1:Q1)", 100),
        ("Ie(xu1:Q1) / Ib(xu1.Q1)", -101),
        ("Id(u1:M1) - Is(u1:M1) + Ig(u1:M1)", 1e-3 * 8**2),
        ("(V([vcc]) - V(u1:c)) / I(u1:R1)", 1e3),
        ("vcc", 10),
        ("v.xu1.vs#branch", 0.5e-3 * 8**2),
        ("@m.xu1.m1[gm]", 1e-3 * 8),
    ],
)
def test_each_tools_names_for_pins_and_for_what_is_inside_a_subcircuit(signal, expected):
    assert simulated(f"{STAGE}.meas op x FIND {signal}", "op", "x")[1] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("signal", "cause"), [("Ig(u1:Q1)", "does not have"), ("Ix(u1:p)", "0 V source")])
def test_a_pin_that_cannot_be_measured_is_refused(signal, cause):
    with pytest.raises(InputError, match=cause):
        simulator_of(f"{STAGE}.meas op x FIND {signal}", "op", "x")


def test_the_integral_of_a_noise_density_is_its_rms_value():
    _, total = simulated(f"{RC}.meas noise x INTEG V(onoise)", "noise v(out) V1 dec 50 0.01 10meg", "x")
    assert total == pytest.approx(math.sqrt(1.380649e-23 * 300.15 / 1e-6), rel=1e-3)
