"""Closed forms, and values at which plain nodal analysis loses every digit."""

from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitopt.models.linear.simulator import LinearSimulator
from circuitopt.netlist.circuit import Circuit, Element
from tests.models.linear.decks import grid_deck, native, request, signals, simulator

WAYS = ["op", "ac lin 1 1 1", "ac lin 5 1 5"]


def test_butterworth_ladder_far_into_its_stop_band():
    order, lines = 9, ["V1 in 0 ac 2", "Rs in n0 1", "Rl n4 0 1"]
    for index in range(order):
        value = 2 * np.sin((2 * index + 1) * np.pi / (2 * order)) / (2 * np.pi)
        ends = f"L{index} n{index // 2} n{index // 2 + 1}" if index % 2 else f"C{index} n{index // 2} 0"
        lines.append(f"{ends} {value:.17g}")
    [response] = native("\n".join(lines), "ac dec 5 1m 10k", ["v(n4)"])
    frequencies = np.logspace(-3, 4, 36)
    np.testing.assert_allclose(np.abs(response), (1 + frequencies ** (2 * order)) ** -0.5, rtol=1e-11)


def test_quarter_wave_transformer_matches_unequal_ports():
    body = "V1 a 0 ac 1 portnum 1 z0 50\nV2 b 0 portnum 2 z0 200\nT1 a 0 b 0 z0=100 f=1g"
    reflected, passed, voltage = native(body, "ac lin 1 1g 1g", ["s(1,1)", "s(2,1)", "v(b)"])[:, 0]
    assert (reflected, passed, voltage) == pytest.approx((0, -1j, -1j), abs=1e-14)


def test_lossless_resonance_where_a_fixed_pivot_vanishes():
    """At 1 Hz the series pair is an exact short, and the parallel pair an exact open."""
    unit = 1 / (2 * np.pi)
    body = f"V1 a 0 ac 1\nL1 a b {unit}\nC1 b c {unit}\nL2 c 0 {unit}\nC2 c 0 {unit}\nR1 c 0 2"
    [response] = native(body, "ac lin 9 0.5 2.5", ["v(c)"])
    s = 1j * np.linspace(0.5, 2.5, 9)
    np.testing.assert_allclose(response, 1 / (1 + (s + 1 / s) * (s + 1 / s + 0.5)), rtol=1e-12)


@pytest.mark.parametrize("analysis", WAYS)
@pytest.mark.parametrize(("short", "open_"), [(1e-9, 1e3), (1e-9, 1e9), (1e-12, 1e12)])
def test_a_short_between_opens(short, open_, analysis):
    body = f"V1 in 0 dc 1 ac 1\nR1 in a {open_}\nR2 a b {short}\nR3 b 0 {3 * open_}"
    total = 4 * open_ + short
    probes = ["v(b)", "i(r2)", "i(v1)"]
    voltage, through, drawn = signals(simulator(body, analysis, probes, ["R1", "R2"]), [[open_, short]], True)
    np.testing.assert_allclose(voltage.value, 3 * open_ / total, rtol=1e-9)
    np.testing.assert_allclose([through.value, -drawn.value], 1 / total, rtol=1e-9)
    np.testing.assert_allclose(voltage.slope, -3 * open_ / total**2, rtol=1e-6)


@pytest.mark.parametrize("analysis", WAYS)
def test_ideal_op_amp(analysis):
    body = "V1 in 0 dc 1 ac 1\nR1 in m 1k\nR2 m out 100k\nE1 out 0 0 m 1e9"
    output, summing = signals(simulator(body, analysis, ["v(out)", "v(m)"], ["E1"]), [[1e9]], True)
    np.testing.assert_allclose(output.value, -100 / (1 + 101e-9), rtol=1e-13)
    np.testing.assert_allclose(summing.value, 100 / (1e9 + 101), rtol=1e-12)
    np.testing.assert_allclose(output.slope, -100 * 101 / (1e9 + 101) ** 2, rtol=1e-9)


def test_a_short_in_a_sparse_grid():
    body = grid_deck(12)
    [shorted], [joined] = (
        native(f"{body}\n{link}", "op", ["v(n3_4)"]) for link in ("Rs n2_2 n9_9 1e-18", "Vs n2_2 n9_9 0")
    )
    assert shorted == pytest.approx(joined, rel=1e-11)


@pytest.mark.parametrize("analysis", WAYS)
def test_a_balanced_bridge_is_zero_and_not_a_failure(analysis):
    body = "V1 p 0 dc 1 ac 1\nV2 0 n dc 3 ac 3\nR1 p a 1.1k\nR2 a n 3.3k\nR3 p b 7\nR4 b n 21\nR5 a b 1meg"
    np.testing.assert_allclose(native(body, analysis, ["v(a)", "v(a,b)", "i(r5)"]), 0, atol=1e-15)


def exact_voltages(count, resistors):
    """In rational arithmetic, with 1 A into node 1; node 0 is ground."""
    rows = [[Fraction(0)] * (count + 2) for _ in range(count + 1)]
    rows[1][-1] = Fraction(1)
    for first, second, resistance in resistors:
        for here, there in ((first, second), (second, first)):
            rows[here][here] += 1 / Fraction(resistance)
            rows[here][there] -= 1 / Fraction(resistance)
    for pivot in range(1, count + 1):
        rows[pivot] = [entry / rows[pivot][pivot] for entry in rows[pivot]]
        for other in set(range(1, count + 1)) - {pivot}:
            rows[other] = [a - rows[other][pivot] * b for a, b in zip(rows[other], rows[pivot], strict=True)]
    return np.array([float(row[-1]) for row in rows[1:]])


@given(st.data(), st.sampled_from(WAYS))
def test_any_resistors_from_pico_to_tera(data, analysis):
    count = 6
    pairs = [(node, data.draw(st.integers(0, node - 1))) for node in [*range(1, count + 1), *range(2, count)]]
    resistors = [(*pair, 1.7 * 10.0 ** data.draw(st.integers(-12, 12))) for pair in pairs]
    elements = [Element(f"R{n}", "R", (str(a), str(b)), value) for n, (a, b, value) in enumerate(resistors)]
    elements.append(Element("I1", "I", ("0", "1"), 1.0, parameters={"acmag": 1.0}))
    wanted = request(analysis, [f"v({node})" for node in range(1, count + 1)])
    voltages = np.array(signals(LinearSimulator(Circuit(elements), (), [wanted])))[:, 0, 0]
    exact = exact_voltages(count, resistors)
    np.testing.assert_allclose(voltages, exact, rtol=1e-8, atol=1e-12 * exact.max())
