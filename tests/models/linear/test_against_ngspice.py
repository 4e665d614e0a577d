import numpy as np
import pytest

from tests.models.linear.decks import grid_deck, native, plain_ngspice, random_deck

VOLTAGES = [*(f"v(n{node})" for node in range(1, 9)), "v(t1,t2)"]
BRANCHES = ["v1", "v2", "l1", "l2", "l3", "e1", "h1", "vp1"]
METERED = ["r1", "r2", "c1", "c2", "i1", "g1", "f1"]


def assert_agree(ours, theirs):
    assert ours.shape == theirs.shape
    # A signal that is zero but for rounding has no digits to compare.
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-11)


@pytest.mark.parametrize("analysis", ["op", "ac dec 4 10k 100meg", "ac lin 1 1meg 1meg"])
@pytest.mark.parametrize("seed", range(12))
def test_random_circuits_of_every_element(seed, analysis):
    body = random_deck(seed)
    ours = native(body, analysis, [*VOLTAGES, *(f"i({name})" for name in BRANCHES + METERED)])
    currents = [*BRANCHES, *(f"vam{name}" for name in METERED)]
    assert_agree(ours, plain_ngspice(body, analysis, [*VOLTAGES, *(f"{name}#branch" for name in currents)]))


@pytest.mark.parametrize(
    "sweep", ["v1 -1 2 0.5", "i1 0 10m 2m", "v2 1 2 1", "rt2 50 250 50", "temp 0 100 25"]
)
@pytest.mark.parametrize("seed", range(3))
def test_dc_sweeps(seed, sweep):
    body, probes = random_deck(seed), [*VOLTAGES, "i(v1)"]
    assert_agree(native(body, f"dc {sweep}", probes), plain_ngspice(body, f"dc {sweep}", probes))


@pytest.mark.parametrize("seed", range(6))
def test_s_parameters_between_unequal_ports(seed):
    body, analysis, entries = random_deck(seed), "sp lin 7 100k 10meg", ["1,1", "2,1", "1,2", "2,2"]
    ours = native(body, analysis, [f"s({entry})" for entry in entries])
    # ngspice leaves an AC current source on in an S-parameter analysis, where it belongs to no port.
    quiet = "\n".join(line for line in body.splitlines() if not line.startswith("i1"))
    assert_agree(ours, plain_ngspice(quiet, analysis, [f"s_{entry.replace(',', '_')}" for entry in entries]))


@pytest.mark.parametrize(
    "source",
    [
        "pulse(3 5 0 1n 1n 1 2)",
        "sin(1 2 1k)",
        "sin(1 2 1k 1m 0 30)",
        "exp(2 5 0 1 2 1)",
        "pwl(1 3 2 4)",
        "pwl(0 3 2 4) td=1",
        "dc 7 sin(1 2 1k)",
        "ac 1",
    ],
)
def test_dc_value_of_a_source_with_a_waveform(source):
    body = f"V1 a 0 {source}\nR1 a 0 1k"
    assert_agree(native(body, "op", ["v(a)"]), plain_ngspice(body, "op", ["v(a)"]))


@pytest.mark.parametrize("resistance", ["0", "1u", "-50"])
def test_unusual_resistances(resistance):
    body = f"V1 a 0 1\nR1 a 0 {resistance}"
    assert_agree(native(body, "op", ["i(v1)"]), plain_ngspice(body, "op", ["i(v1)"]))


def test_a_line_is_a_quarter_wave_unless_told():
    body, analysis = "V1 a 0 ac 1\nT1 a 0 b 0 z0=50 f=1meg\nR1 b 0 10", "ac lin 5 100k 900k"
    assert_agree(native(body, analysis, ["v(b)"]), plain_ngspice(body, analysis, ["v(b)"]))


@pytest.mark.parametrize("analysis", ["op", "dc v1 0 2 1", "ac dec 1 1k 1meg", "ac lin 1 1k 1k"])
@pytest.mark.parametrize("side", [11, 24])
def test_sparse_grids(side, analysis):
    body, probes = grid_deck(side, capacitors=True), ["v(n5_7)", "v(n10_10)", "i(v1)"]
    assert_agree(native(body, analysis, probes), plain_ngspice(body, analysis, probes))
