import numpy as np
import pytest

from circuitopt.errors import InputError
from circuitopt.measures import callable_measure
from circuitopt.models.interface import Probe, Trace
from tests.measures.responses import OUT

SWEEP = np.array([0.0, 1, 2])
SUPPLY, ACROSS = Probe("i", ("vdd",)), Probe("v", ("a", "b"))
SIGNALS = {OUT: np.array([[0.0, 2, 4], [0, 1, 1]]), SUPPLY: np.full((2, 3), -0.5), ACROSS: np.ones((2, 3))}


def fetch(probes):
    return Trace(SWEEP, {probe: SIGNALS[probe] for probe in probes})


def evaluated(function, points=None):
    measure = callable_measure(function).discover(fetch, "tran")
    return measure.evaluate(fetch(measure.probes), "tran", points)


def test_probes_are_learned_by_calling_it():
    def energy(responses):
        return (
            np.trapezoid(-responses.i("VDD") * responses.v("a", "b"), responses.sweep)
            * responses["pp(v(out))"]
        )

    measure = callable_measure(energy).discover(fetch, "tran")
    assert (measure.text, measure.probes) == ("energy", (SUPPLY, ACROSS, OUT))
    assert not measure.differentiable
    assert measure.is_swept("tran") is False
    assert evaluated(energy).value.tolist() == [4, 1]


def test_an_array_is_sampled_like_any_signal():
    assert evaluated(lambda r: r.sweep * r.v("out"), [0.5, 2]).value.tolist() == [[1, 8], [0.5, 2]]


def test_an_operating_point_gives_plain_numbers():
    trace = Trace(np.zeros(1), {OUT: np.array([[1.5]])})
    measure = callable_measure(lambda r: round(r.v("out") * 3)).discover(lambda probes: trace, "op")
    assert measure.evaluate(trace, "op").value.tolist() == [4]


@pytest.mark.parametrize(
    "function", [lambda r: r["cross(v(out), 3)"], lambda r: 1.5 if r.v("out")[1] > 1 else None]
)
def test_nan_or_none_is_missing(function):
    result = evaluated(function)
    assert (result.value.tolist(), result.missing.tolist()) == ([1.5, 0], [False, True])


def test_the_function_cannot_change_the_responses():
    evaluated(lambda r: r.v("out").fill(9))
    assert SIGNALS[OUT].max() == 4


def test_a_response_read_only_sometimes_is_explained():
    with pytest.raises(InputError, match=r"reads i\(vdd\), which it did not"):
        evaluated(lambda r: 1 if r.v("out")[1] > 1 else r.i("vdd")[0])


@pytest.mark.parametrize("answer", ["5", [1, 2], {"a": 1}, [[1], [2, 3]]])
def test_other_answers_are_refused(answer):
    with pytest.raises(InputError, match="Return one number"):
        evaluated(lambda r: answer)
