import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult

import circuitopt as co
from circuitopt.methods import MADS


def distance(x):
    return np.sum((x - 2) ** 2)


def test_the_result_is_scipys():
    result = co.minimize(distance, [0, 0], Bounds(-1, 1), "Hooke-Jeeves")
    assert isinstance(result, OptimizeResult)
    assert (result.x.tolist(), result.fun, result.success, result.njev) == ([1, 1], 2, True, 0)
    assert len(result.history) == result.nfev


def test_gss_slides_along_a_linear_constraint_where_coordinate_search_jams():
    wall = LinearConstraint([1, 2], ub=1)
    assert co.minimize(distance, [-3, 2], method="coordinate", constraints=wall).fun > 5.1
    result = co.minimize(distance, [-3, 2], method="gss", constraints=wall)
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-5)
    assert (result.history_x @ [1, 2] <= 1 + 1e-10).all()


def test_a_linear_equality_from_an_infeasible_start():
    plane = LinearConstraint([1, 1, 1], 1, 1)
    result = co.minimize(lambda x: x**2 @ [1, 2, 2], [5, 5, 4], [(0, 9)] * 3, budget=250, constraints=plane)
    np.testing.assert_allclose(result.x, [0.5, 0.25, 0.25], atol=1e-5)
    np.testing.assert_allclose(result.history_x.sum(axis=1), 1)


@pytest.mark.parametrize("disc", [lambda x: x @ x - 2, NonlinearConstraint(lambda x: x @ x, -np.inf, 2)])
def test_the_function_is_never_called_beyond_a_black_box_constraint(disc):
    result = co.minimize(distance, [-3, 1], budget=150, constraints=[disc])
    assert result.fun == pytest.approx(2, rel=1e-3)
    assert ((result.history_x**2).sum(axis=1) <= 2).all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"method": "madds"}, "Did you mean 'mads'"),
        ({"method": MADS}, "options object"),
        ({"method": "direct"}, r"x\[0\] lacks a bound"),
        ({"method": "presearch", "bounds": [(0, 1), (0, None)]}, r"x\[1\] lacks a bound"),
        ({"seed": -1}, "seed"),
        ({"constraints": {"type": "ineq", "fun": distance}}, "must be a LinearConstraint"),
        ({"constraints": lambda x: x[0] > 0}, "must return numbers"),
        ({"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "2 finite columns"),
        ({"constraints": LinearConstraint([1, 1], 5), "bounds": [(0, 1)] * 2}, "No point meets"),
        ({"constraints": NonlinearConstraint(distance, 1, 1)}, "only linear equalities"),
        ({"constraints": lambda x: 1 + x @ x}, "No point that meets"),
    ],
)
def test_bad_arguments(arguments, words):
    with pytest.raises(co.InputError, match=words):
        co.minimize(distance, [0, 0], **arguments)


@pytest.mark.parametrize("method", ["auto", "direct", "presearch"])
def test_the_functions_own_exception_comes_through(method):
    def broken(x):
        return {}["gain"] if x[0] else 1.0

    with pytest.raises(KeyError, match="gain"):
        co.minimize(broken, [0], [(0, 1)], method)
