import numpy as np
import pytest

from circuitopt.netlist import names as settable
from tests.models.linear.decks import circuit_of, grid_deck, random_deck, signals, simulator

NAMES = [
    *("rt1", "rt3", "r1", "c1", "c2", "l1", "l2", "l3", "k1", "v1", "i1", "g1", "h1", "gain", "temp"),
    *("r1.ac", "r1.tc1", "c1.m", "v1.acmag", "i1.acphase", "v2.va", "t1.z0", "t1.td", "t2.nl", "vp2.z0"),
]
PROBES = ["v(n1)", "v(n2,n5)", "i(v1)", "i(r1)", "i(c1)", "i(i1)", "i(f1)", "i(l2)", "ratio", "rt1"]


def assert_slopes_match_differences(body, analysis, probes, names):
    circuit = circuit_of(body)
    point = np.array([settable.value(circuit, settable.require(circuit, name)) for name in names])
    prepared = simulator(body, analysis, probes, names)
    steps = 1e-6 * np.eye(len(names))
    duals = signals(prepared, [point * 1.01, point], derivatives=True)
    above, below = (signals(prepared, point * (1 + sign * steps)) for sign in (1, -1))
    for dual, plain, high, low in zip(duals, signals(prepared, [point]), above, below, strict=True):
        np.testing.assert_allclose(dual.value[1:], plain, rtol=1e-9, atol=1e-14)
        by_differences = np.moveaxis((high - low) / 2e-6, 0, -1)
        size = max(np.abs(plain).max(), np.abs(by_differences).max())
        np.testing.assert_allclose(dual.slope[1] * point, by_differences, atol=1e-7 * size + 1e-10)


@pytest.mark.parametrize(
    "analysis",
    ["op", "dc v1 0 2 1", "dc rt1 50 150 50 i1 1m 2m 1m", "ac lin 2 1meg 3meg", "ac dec 3 10k 10meg"],
)
@pytest.mark.parametrize("seed", range(3))
def test_every_kind_of_name_and_probe(seed, analysis):
    scattering = ["s(1,1)", "s(2,1)", "s(1,2)"] if analysis.startswith("ac") else []
    assert_slopes_match_differences(random_deck(seed), analysis, PROBES + scattering, NAMES)


@pytest.mark.parametrize("name", NAMES)
def test_each_name_by_itself(name):
    assert_slopes_match_differences(random_deck(7), "ac lin 4 1meg 4meg", ["s(2,1)", "v(n3)"], [name])


@pytest.mark.parametrize("names", [["g"], ["g", "c"], ["g", "R2"], ["c", "w", "g"], ["w", "X1.r"]])
def test_through_parameters_functions_and_subcircuits(names):
    body = """
        .param g=1m c=1n w=2 double={2*w}
        .func parallel(a, b) {a*b/(a+b)}
        .subckt leg a b r=100
        R1 a b {r}
        .ends
        V1 in 0 ac 1
        R1 in a {1/g}
        R2 a b {1/g}
        R3 b 0 {parallel(1k*w, 3k)}
        C1 a 0 {c}
        C2 b 0 {c*double}
        X1 a 0 leg r={500*sqrt(w)}
    """
    assert_slopes_match_differences(body, "ac dec 2 10k 1meg", ["v(b)", "i(r2)"], names)


@pytest.mark.parametrize("analysis", ["op", "ac lin 1 10k 10k"])
def test_sparse_circuit(analysis):
    names = ["Rv0_0", "Rh5_5", "C3_3", "V1"]
    assert_slopes_match_differences(grid_deck(12, capacitors=True), analysis, ["v(n4_9)", "i(v1)"], names)


def test_every_resistor_of_a_grid_at_once():
    """Scaling all resistors alike changes no voltage, and scales the current inversely."""
    body = grid_deck(40)
    resistors = [element for element in circuit_of(body).elements if element.kind == "R"]
    point = np.array([element.value for element in resistors])
    prepared = simulator(body, "op", ["Rload", "v(n20_7)", "i(v1)"], [element.name for element in resistors])
    load, voltage, current = signals(prepared, [point], derivatives=True)
    assert np.flatnonzero(load.slope).tolist() == [0]
    assert np.abs(voltage.slope * point).max() > 0.01
    assert voltage.slope[0, 0] @ point == pytest.approx(0, abs=1e-12)
    assert current.slope[0, 0] @ point == pytest.approx(-current.value[0, 0], rel=1e-12)
