import numpy as np
import pytest
from scipy.optimize import least_squares, rosen

import circuitopt as co
from circuitopt.methods import Auto
from circuitopt.solvers.gradient.recipe import LocalRecipe
from tests.solvers.mgh import PROBLEMS, noisy
from tests.solvers.multimodal import SMALL
from tests.solvers.searching import search

SQUARE = [(0, 1)] * 2


def specs(x):
    """Met only in a small lens about (0.7, 0.3)."""
    return np.array([np.sum((x - [0.8, 0.4]) ** 2), np.sum((x - [0.6, 0.2]) ** 2)]) / 0.025 - 1


def test_a_smooth_function_ends_by_itself_at_full_precision():
    result = co.minimize(rosen, [-1.2, 1])
    assert result.success
    assert result.fun < 1e-14
    assert result.nfev < 1500
    assert "gradient steps" in result.message
    assert "Noise" not in result.message


def test_noise_is_found_and_named_before_any_gradient_is_wasted():
    result = co.minimize(noisy(rosen, 1e-3), [-1.2, 1], budget=150)
    assert rosen(result.x) < 1e-6
    assert "Noise of about" in result.message
    assert "gradient" not in result.message


def test_many_noisy_variables_go_to_implicit_filtering():
    result = co.minimize(noisy(lambda x: 1 + np.sum((x - 0.3) ** 2), 1e-3), np.ones(30), budget=1000)
    assert result.fun < 1.01
    assert "implicit filtering" in result.message


def test_a_ripple_that_looks_smooth_from_close_by():
    result = co.minimize(lambda x: np.sum((x - 1) ** 2 + 0.01 * np.sin(500 * x)), [3, -2], budget=250)
    assert np.abs(result.x - 1).max() < 0.1


def test_it_leaves_a_local_minimum():
    case = SMALL["Goldstein–Price"]
    result = co.minimize(case.function, [1.8, 0.2], case.bounds, budget=400)
    assert case.reached(result.fun)
    assert result.success


def test_a_smooth_design_costs_not_one_evaluation_more_than_the_local_solver():
    ours, local = (search(each, specs, [0.1, 0.9], SQUARE, acceptable=0) for each in (Auto(), LocalRecipe()))
    assert ours.fun < 0
    np.testing.assert_array_equal(ours.history_x, local.history_x)


def test_a_noisy_design_meets_its_specs():
    def jittery(x):
        return noisy(lambda x: specs(x) + 1, 0.05)(x) - 1

    assert specs(search(Auto(), jittery, [0.1, 0.9], SQUARE, 200, acceptable=0).x).max() < 0


def test_a_design_stuck_short_of_its_specs_goes_to_the_presearch():
    def with_decoy(x):
        return np.minimum(specs(x), 1 + 20 * np.sum((x - [0.1, 0.9]) ** 2))

    result = search(Auto(), with_decoy, [0.15, 0.8], SQUARE, 400, acceptable=0)
    assert result.fun < 0
    assert "presearch" in result.message


def test_impossible_specs_end_before_the_budget_does():
    result = search(Auto(patience=1), lambda x: specs(x) + 1, [0.1, 0.9], SQUARE, 5000, acceptable=0)
    assert result.fun == pytest.approx(0.8, rel=1e-3)
    assert result.nfev < 2500


@pytest.mark.parametrize(
    "problem", [each for each in PROBLEMS if each.least_squares], ids=lambda each: each.name
)
def test_the_benchmarks_problems_have_their_published_minima(problem):
    fit = least_squares(
        problem.residuals, np.array(problem.start, float), method="lm", ftol=1e-13, max_nfev=9999
    )
    assert 2 * fit.cost == pytest.approx(problem.least_squares, rel=1e-4)
