import pickle
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from circuitopt.models.circuit import open_circuit
from circuitopt.models.interface import Request
from circuitopt.models.linear import responses
from circuitopt.models.linear.pivoted import Pivoted
from circuitopt.models.linear.simulator import LinearSimulator
from tests.models.linear.decks import (
    circuit_of,
    grid_deck,
    plain_ngspice,
    probe,
    random_deck,
    request,
    signals,
    simulator,
)

FEEDBACK = "V1 in 0 dc 1 ac 1\nR1 in a 1\nR2 a b 1\nE1 b 0 a 0 {sqrt(gain)}\n.param gain=1"


@pytest.fixture
def lowpass(circuits):
    model = open_circuit(circuits / "lowpass" / "lowpass.cir")
    names = model.find("C*") + model.find("L*")
    requests = [Request(*model.analyses.values(), (probe("v(out)"),))]
    return LinearSimulator(model.circuit, names, requests), np.array([model.value(name) for name in names])


@pytest.mark.parametrize("derivatives", [False, True])
@pytest.mark.parametrize("probes", [["v(n2)"], ["v(n2)", "i(c1)", "i(v1)"]])
@pytest.mark.parametrize("analysis", ["op", "dc rt2 1 3 1", "ac lin 1 1meg 1meg", "ac dec 5 1k 1g"])
def test_a_row_has_the_same_digits_in_any_batch(analysis, probes, derivatives):
    prepared = simulator(random_deck(1), analysis, probes, ["rt3", "c2", "l1", "gain", "t1.td"])
    rows = [100, 1e-9, 1e-5, 0.7, 1e-7] * np.random.default_rng(0).uniform(0.5, 2, (90, 5))
    rows[3::8, 0] = np.logspace(-15, -3, 11)
    whole = signals(prepared, rows, derivatives)
    for part in (slice(0, 1), slice(3, 4), slice(43, 44), slice(5, 12), slice(19, 90)):
        for alone, among in zip(signals(prepared, rows[part], derivatives), whole, strict=True):
            if derivatives:
                assert np.array_equal(alone.slope, among.slope[part])
                alone, among = alone.value, among.value
            assert np.array_equal(alone, among[part])


def test_a_long_sweep_is_cut_into_pieces_without_a_seam(monkeypatch):
    prepared = simulator(random_deck(2), "ac dec 10 1k 1g", ["v(n2)", "s(2,1)"], ["c1", "gain"])
    whole = signals(prepared, [[1e-9, 0.5], [2e-9, 0.6]], derivatives=True)
    monkeypatch.setattr(responses, "_MOST_SYSTEMS", 7)
    for cut, uncut in zip(signals(prepared, [[1e-9, 0.5], [2e-9, 0.6]], True), whole, strict=True):
        np.testing.assert_allclose(cut.value, uncut.value, rtol=1e-12)
        np.testing.assert_allclose(cut.slope, uncut.slope, rtol=1e-12)


@pytest.mark.parametrize("derivatives", [False, True])
@pytest.mark.parametrize("analysis", ["op", "dc v1 1 2 1", "dc r1 1 3 1", "ac lin 5 1 5"])
def test_bad_rows_fail_with_a_cause_and_spare_the_rest(analysis, derivatives):
    prepared = simulator(FEEDBACK, analysis, ["v(a)"], ["gain"])
    batch = prepared.run(np.array([[1.0], [4.0], [np.nan], [-1.0], [9.0]]), derivatives)
    assert batch.failed.keys() == {1, 2, 3}
    assert "singular" in batch.failed[1].cause
    assert "gain is not a finite number" in batch.failed[2].cause
    assert "E1" in batch.failed[3].cause
    [(rows, [trace])] = [(each.rows, each.traces) for each in batch.simulated]
    [signal] = trace.signals.values()
    assert list(rows) == [0, 4]
    np.testing.assert_allclose((signal.value if derivatives else signal)[:, 0], [1, -1])


def test_a_singular_row_names_its_frequency():
    prepared = simulator("I1 0 a ac 1\nC1 a 0 1n", "ac lin 5 0 4k", ["v(a)"])
    batch = prepared.run(np.empty((1, 0)))
    assert not batch.simulated
    assert "singular at 0 Hz" in batch.failed[0].cause


def test_a_singular_sparse_circuit_fails():
    prepared = simulator(f"{grid_deck(12)}\nRa x 0 1\nRb x 0 1\nIx 0 x 1", "op", ["v(x)"], ["Ra"])
    assert prepared.run(np.array([[-1.0], [1.0]])).failed.keys() == {0}


def test_several_requests_parameters_and_pickling():
    circuit = circuit_of(".param r=1k twice={2*r}\nV1 in 0 dc 2 ac 1\nR1 in a {r}\nR2 a 0 1k")
    requests = [
        request("op", ["v(a)", "v(0,a)"]),
        request("ac lin 4 1 4", ["v(a)"]),
        request("op", ["twice", "r2"]),
    ]
    prepared = LinearSimulator(circuit, ["r"], requests)
    rows = np.array([[1e3], [3e3]])
    prepared.run(rows)
    op, ac, named = pickle.loads(pickle.dumps(prepared)).run(rows, derivatives=True).simulated[0].traces
    np.testing.assert_allclose(op.signals[probe("v(0,a)")].value, [[-1], [-0.5]])
    assert ac.signals[probe("v(a)")].slope.shape == (2, 4, 1)
    assert ac.sweep.tolist() == [1, 2, 3, 4]
    assert named.signals[probe("twice")].slope.tolist() == [[2], [2]]
    assert named.signals[probe("r2")].value.tolist() == [1e3, 1e3]


def test_a_sweep_of_a_parameter_overrides_the_row_and_holds_the_outer_source():
    body = ".param r=1k\nV1 in 0 2\nR1 in a {r}\nR2 a 0 1k"
    [voltage] = signals(
        simulator(body, "dc r 1k 3k 2k v1 8 9 1", ["v(a)"], ["r", "V1", "R2"]), [[5, 5, 1e3]], True
    )
    np.testing.assert_allclose(voltage.value, [[4, 2]])
    np.testing.assert_allclose(voltage.slope[0], [[0, 0, 2e-3], [0, 0, 1.5e-3]])


def test_one_pivot_order_serves_the_lowpass_all_over_its_box(lowpass, monkeypatch):
    prepared, nominal = lowpass
    pivoted = []
    solve = Pivoted.solve
    monkeypatch.setattr(
        Pivoted, "solve", lambda self, *given: pivoted.append(given[0].shape[1]) or solve(self, *given)
    )
    signals(prepared, nominal * 7.3 ** np.random.default_rng(0).uniform(-1, 1, (200, 9)), derivatives=True)
    assert sum(pivoted) < 0.001 * 200 * 201


def test_working_memory_does_not_grow_with_the_batch(lowpass):
    prepared, nominal = lowpass

    def beyond_the_results(rows):
        tracemalloc.start()
        [response] = signals(prepared, np.tile(nominal, (rows, 1)))
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak - response.nbytes

    assert beyond_the_results(2000) < 1.5 * beyond_the_results(100)


def test_a_small_circuit_does_not_import_scipy():
    prepared = pickle.dumps(simulator(FEEDBACK, "op", ["v(a)"]))
    script = "import pickle, sys; pickle.load(sys.stdin.buffer).run([[]]); sys.exit('scipy' in sys.modules)"
    subprocess.run([sys.executable, "-c", script], input=prepared, check=True)


def test_the_public_power_grid(corpus):
    model = open_circuit(corpus / "netlists" / "iccad2023_testcase12.sp")
    text = (corpus / "netlists" / "iccad2023_testcase12.sp").read_text().replace(".end", "")
    probes = ["v(n1_m1_0_0)", "v(n1_m1_9600_24000)", "i(v0)"]
    ours = np.array(signals(LinearSimulator(model.circuit, (), [request("op", probes)])))[:, 0]
    assert model.circuit.elements[0].name == "R0"
    np.testing.assert_allclose(ours, plain_ngspice(text, "op", probes), rtol=1e-8)


def test_only_small_work_is_cheap(lowpass):
    assert lowpass[0].cheap
    assert simulator(grid_deck(16), "op", ["v(n1_1)"]).cheap
    assert not simulator(grid_deck(16, capacitors=True), "ac dec 50 1 1g", ["v(n1_1)"]).cheap


def test_a_dc_line_sweeps_the_source_and_not_the_parameter_of_its_name():
    body = ".param vdd=3\nvdd in 0 {vdd}\nR1 in a 1k\nR2 a 0 {1k*vdd}"
    voltage, parameter = signals(simulator(body, "dc vdd 4 8 4", ["v(a)", "vdd"], ["vdd"]), [[1.0], [3.0]])[
        ::-1
    ]
    np.testing.assert_allclose(voltage, [[2, 4], [3, 6]])
    assert parameter.tolist() == [1, 3]


def test_a_parameter_that_follows_the_sweep_is_a_signal():
    body = ".param top=1 k=2 scaled={k*top}\nV1 a gnd 1\nR1 a 0 {top}"
    prepared = simulator(body, "dc top 1 3 1", ["top", "scaled", "k", "v(a,gnd)"], ["k"])
    top, scaled, fixed, voltage = signals(prepared, [[2.0], [5.0]], derivatives=True)
    assert top.value.tolist() == [[1, 2, 3]] * 2
    assert scaled.value.tolist() == [[2, 4, 6], [5, 10, 15]]
    assert scaled.slope[..., 0].tolist() == [[1, 2, 3]] * 2
    assert fixed.value.tolist() == [2, 5]
    np.testing.assert_allclose(voltage.value, 1)
