from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from circuitopt.errors import InputError
from circuitopt.models.interface import Probe, Request
from circuitopt.models.ngspice.plan import Plan
from circuitopt.models.ngspice.simulator import NgspiceSimulator
from circuitopt.netlist.analysis import Analysis
from circuitopt.netlist.circuit import Circuit, DeviceModel, Element
from tests.models.ngspice.running import model_of, only_trace, plain, probe, simulated, simulator_of

DRIVE = "V1 in 0 dc 0.7 ac 1 sin(0.7 0.5 1meg)\nRs in a 100\nRl out 0 1k\n"
DEVICES = {
    "diode": "D1 a out dio area=2 off\n.model dio d(cjo=5p rs=1)",
    "bjt": "Q1 in a out 0 q area=2 ic=0.6,1\n.model q npn(bf=80 cjs=1p)",
    "jfet": "J1 in a out j\n.model j njf(vto=-2 beta=1m)",
    "mesfet": "Z1 in a out z\n.model z nmf(vto=-1)",
    "mosfet": "M1 in a out 0 n w=20 l=1 m=2\n.model n nmos(level=54 vth0=0.2)\n.options scale=1u",
    "power mosfet": "M1 in a out p\n.model p vdmos(nchan vto=0.3 kp=1 cgs=1n)",
    "switches": "S1 a out in 0 s on\nW1 a 0 V1 w off\n.model s sw(vt=0.8 vh=0.1 ron=5)\n.model w csw(it=1)",
    "line": "T1 a 0 out 0 z0=75 td=100n",
    "lossy line": "O1 a 0 out 0 o\n.model o ltra(r=2 l=250n c=100p len=20)",
    "rc line": "U1 a out 0 u l=1m n=4\n.model u urc(rperl=1e5 cperl=100n)",
    "transformer": "L1 a 0 1m\nL2 out 0 4m\nK1 L1 L2 0.9",
    "controlled": "F1 0 out V1 2\nH1 h 0 V1 50\nG1 0 out h 0 1m m=2\nE1 e 0 a 0 3\nRe e out 1k\nRa a 0 1k",
    "resistors": "R1 a out poly l=10u w=2u tc1=0.01\nR2 out 0 1k ac=2k m=2\n.model poly r(rsh=100)\n.temp 60",
    "behavioural": "B1 out 0 v=tanh(2*v(a,0))*(v(a)>0.9 ? 1 : -v(a)**2)+time*1e5+1k*i(V1)+temper/100",
    "behavioural passives": "R1 a out r='100+50*v(a)'\nC1 out 0 c='1n*(1+v(out))'\nC2 a 0 q='1n*v(a)*v(a)'",
    "polynomial": "E1 out 0 poly(2) in 0 a 0 0.1 1 2 0.5\nRa a 0 1k",
    "code models": "A1 [a in] %vd(out 0) s\n.model s summer(in_gain=[2 -0.5] out_offset=0.1)",
    "laplace": "A1 a out f\n.model f s_xfer(num_coeff=[1] den_coeff=[1e-7 1] int_ic=[0])",
    "digital": "A1 [a] [x] adc\nA2 ~x y buf\nA3 [y] [out] dac\n.model adc adc_bridge(in_low=.7 in_high=.7)\n"
    ".model buf d_buffer\n.model dac dac_bridge(out_high=3)",
    "waveforms": "V2 b 0 pwl(0 0 0.3u 1 0.6u 0) r=0 td=0.1u\nI1 0 out exp(0 1m 0.1u 0.2u 1u 0.2u) m=2\n"
    "V3 c b sffm(0 1 2meg 1 0.5meg)\nRb c out 1k\nRa a out 1k",
}
MACROMODEL = b"""* A follower on an op-amp in the manner of vendors' PSpice models
VP vp 0 15
VN vn 0 -15
VI in 0 DC 1 AC 1 PULSE(0 5 1u 1n 1n 1 2)
XU1 in out vp vn out AMP PARAMS: GBW=1MEG
RL out 0 10K
.SUBCKT AMP 1 2 3 4 5 PARAMS: GBW=2MEG SLEW=0.5E6 AOL=1E5
.PARAM CP={1/(2*3.14159265*GBW*1K)}
EGND 99 0 POLY(2) (3,0) (4,0) 0 .5 .5
RIN 1 2 1E9
GIN 99 6 VALUE={LIMIT(V(1,2)/1K, -SLEW*CP, SLEW*CP)}
RP 6 99 RQ {AOL*1K}
CP 6 99 {CP}
EOUT 7 99 TABLE {V(6,99)} = (-13,-13) (13,13)
VS 7 8 DC 0
SON 8 5 3 4 SW1
FB 3 4 POLY(1) VS 1M 0 10
GOFF 5 0 VALUE={IF(V(3,4)>1, 0, PWRS(V(5),1))}
.MODEL RQ RES(R=1 T_ABS=-273.15)
.MODEL SW1 VSWITCH(RON=1 ROFF=1E9 VON=5 VOFF=4)
.ENDS
.PROBE
.END
"""


@pytest.mark.parametrize("devices", DEVICES.values(), ids=DEVICES)
def test_each_device_is_as_in_plain_ngspice(devices):
    time, voltage = simulated(DRIVE + devices, "tran 5n 2u", "v(out)")
    expected = np.interp(time, *plain(DRIVE + devices, "tran 5n 2u", "v(out)"))
    assert np.ptp(expected) > 1e-3
    assert_allclose(voltage, expected, atol=1e-3 * np.ptp(expected))


def test_a_pspice_macromodel_has_its_bandwidth_slew_rate_and_supply_current():
    assert abs(simulated(MACROMODEL, "ac lin 1 1meg 1meg", "v(out)")[1]) == pytest.approx(0.5**0.5, rel=1e-3)
    time, voltage = simulated(MACROMODEL, "tran 10n 20u", "v(out)")
    assert np.interp([5e-6, 20e-6], time, voltage) == pytest.approx([2, 5], rel=2e-3)
    assert simulated(MACROMODEL, "op", "i(vp)")[1] == pytest.approx(-1e-3 - 10 * 1e-4**2, rel=1e-6)


def test_a_behaviour_follows_its_parameters_and_reads_any_current():
    text = ".param knee=1\nV1 a 0 3\nR1 a 0 2\nB1 b 0 v=table(i(R1), -knee, 0, 2*knee, 6)\nR2 b 0 1"
    trace = only_trace(simulator_of(text, "op", "v(b)", names=["knee"]).run(np.array([[1.0], [3.0], [0.5]])))
    assert_allclose(trace.signals[probe("v(b)")][:, 0], [5, 3, 6])


def test_only_the_bins_in_use_are_loaded():
    edges = np.arange(1, 12)
    bins = "".join(
        f".model nch.{low} nmos level=54 lmin=0.1u lmax=9u wmin={low}u wmax={low + 1}u vth0={low / 20}\n"
        for low in edges
    )
    text = "V1 d 0 1\nM1 d d 0 0 nch l=1u w={}\n" + bins
    widths = [1.5e-6, 4e-6, 9.7e-6]
    simulator = simulator_of(text.format("2u"), "op", "i(v1)", names=["M1.w"])
    ours = only_trace(simulator.run(np.array(widths)[:, None])).signals[probe("i(v1)")]
    assert_allclose(ours, [plain(text.format(width), "op", "i(v1)")[1] for width in widths], rtol=1e-7)
    plan = Plan(model_of(text.format("2u")).circuit, ["M1.w"], [Request(Analysis("op"), ())])
    assert [job.deck.count(".model") for _, job in plan.jobs([9.7e-6])] == [1]
    assert "M1" in simulator.run(np.array([[50e-6]])).failed[0].cause


def test_a_code_models_data_file_travels_with_the_simulator():
    Path("Ramp Data.txt").write_text("0 0\n1e-3 2\n2e-3 2\n")
    text = (
        'A1 %v([a]) src\nR1 a 0 1\n.model src filesource(file="Ramp Data.txt" amploffset=[0] amplscale=[1])'
    )
    simulator = simulator_of(text, "tran 10u 0.5m", "v(a)")
    Path("Ramp Data.txt").unlink()
    assert only_trace(simulator.run(np.empty((1, 0)))).signals[probe("v(a)")][0, -1] == pytest.approx(1)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (b't\n.param r="2*1k"\nI1 0 a 1m\nR1 a 0 {r}\n', 2.0),
        (b"t\nI1 0 a 2A\nR1 a 0 1\n", 2.0),
        (b"t\n.param temp=0\nI1 0 a 1\nR1 a 0 1 tc1=0.01\n", 0.73),
        ("t\r\nI1 0 a 2µ\r\nR1 a 0 1meg\r\n".encode("utf-16"), 2.0),
    ],
    ids=["double quotes", "amperes, not atto", "temperature as a parameter", "utf-16"],
)
def test_what_ngspice_would_misread(text, expected):
    assert simulated(text, "op", "v(a)")[1] == pytest.approx(expected)


def test_a_deck_holds_no_suffix_and_no_name_of_the_users():
    plan = Plan(model_of("Imine 0 Mynode 2A\nRmine Mynode 0 4k7").circuit, [], [Request(Analysis("op"), ())])
    ((_, job),) = plan.jobs([])
    assert job.deck.splitlines()[1:3] == ["i_0 0 node_1 dc 2", "r_1 node_1 0 4700"]


def test_a_control_block_gives_its_analysis_and_runs_nothing(tmp_path):
    mark = tmp_path / "ran"
    text = f"V1 a 0 1\nR1 a 0 1\n*# shell touch {mark}\n.control\nshell touch {mark}\ndc v1 0 2 1\n.endc"
    (analysis,) = model_of(text).analyses.values()
    assert list(simulated(text, analysis, "v(a)")[1]) == [0, 1, 2]
    assert not mark.exists()


def test_names_may_hold_anything(tmp_path):
    node = f"`touch {tmp_path}/ran`\n.control\nshell touch {tmp_path}/ran\n.endc;$µ"
    circuit = Circuit(
        [Element(f"V{node}", "V", (node, "0"), 2.0), Element(f"R{node}", "R", (node, "0"), 4.0)]
    )
    probes = (Probe("v", (node,)), Probe("i", (f"r{node}",)))
    trace = only_trace(NgspiceSimulator(circuit, [], [Request(Analysis("op"), probes)]).run(np.empty((1, 0))))
    assert [trace.signals[each].item() for each in probes] == [2.0, 0.5]
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    "model",
    [
        DeviceModel("d", "d", {"is": "1\n.control"}),
        DeviceModel("d", "d", {"is=1\n.control": 1.0}),
        DeviceModel("d", "d\n.control", {}),
        DeviceModel("d", "d", {}, words=("`date`",)),
        DeviceModel("d", "d_process", {"process_file": '"date"'}),
    ],
)
def test_text_that_is_not_a_keyword_and_models_that_run_programs_are_refused(model):
    circuit = Circuit([Element("D1", "D", ("a", "0"), model="d")], models={"d": model})
    with pytest.raises(InputError, match="Model d"):
        NgspiceSimulator(circuit, [], [Request(Analysis("op"), ())])


@pytest.mark.parametrize(("kind", "power"), [("C", 1), ("L", -1)])
def test_a_passive_with_a_value_and_a_model_has_both(kind, power):
    text = f"V1 a 0 ac 1\nR1 a b 1\n{kind}1 b 0 2m warm\n.model warm {kind} tc1=0.01\n.temp 77"
    _, voltage, current = simulated(text, "ac lin 1 1k 1k", "v(b)", f"i({kind}1)")
    assert current / voltage == pytest.approx((2j * np.pi * 1e3 * 3e-3) ** power)
