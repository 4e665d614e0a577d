import numpy as np
import pytest

from circuitopt.methods import BasicFiltering, ImplicitFiltering
from circuitopt.solvers.filtering import advice
from circuitopt.solvers.filtering.curvature import Curvature
from circuitopt.solvers.filtering.line_search import polynomial_minimum
from circuitopt.solvers.filtering.stencil import difference
from tests.solvers.searching import search, survey_of

BOX = [(-2, 2)] * 3


def rippled(x):
    return (2 * x**2 + 0.75 * x**2 * np.cos(80 * x) / 6 + 0.25 * np.cos(100 * x) / 6).sum()


def tilted(x):
    """Least within the box at (0.5, 0.25, 2), under a ripple."""
    return (x[0] - 0.5) ** 2 + 5 * (x[0] - 2 * x[1]) ** 2 - x[2] + 1e-4 * np.sin(3000 * x).sum()


def test_the_run_of_gilmore_and_kelley_digit_for_digit():
    result = search(BasicFiltering(), lambda x: 2 * x**2 + x**2 * np.cos(80 * x) / 6, [-1.75], [(-2, 2)])
    published = [
        0.7442,
        -0.5564,
        0.1011,
        -0.06595,
        0.006536,
        -0.003480,
        0.001925,
        -0.001204,
        3.461e-4,
        -1.056e-4,
    ]
    assert [float(f"{x:.4g}") for [x] in result.iterates] == published
    assert f"{result.fun:.4g}" == "2.418e-08"
    assert "minimum at all scales" in result.message


@pytest.mark.parametrize("method", [BasicFiltering(), ImplicitFiltering(restarts="all-scales")])
def test_a_ripple_that_does_not_die_out(method):
    result = search(method, rippled, [-1.75], [(-2, 2)])
    assert abs(result.x[0]) < 0.1
    assert "minimum at all scales" in result.message


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"update": "bfgs"},
        {"update": "none", "cutbacks": 8},
        {"move_to_best": "step"},
        {"move_to_best": "restart", "restarts": 1},
        {"move_to_best": "never"},
        {"reset": "scale"},
        {"reset": "positivity"},
        {"start": "centre"},
        {"function_scale": 10.0},
        {"parallel_line_search": True},
    ],
    ids=str,
)
def test_every_option_finds_a_minimum_on_a_bound(options):
    result = search(ImplicitFiltering(**options), tilted, [-1.5, 1.7, -1], BOX)
    np.testing.assert_allclose(result.x, [0.5, 0.25, 2], atol=0.05)


@pytest.mark.parametrize("factor", [1e-12, 1e9])
def test_the_function_scale_is_estimated(factor):
    result = search(ImplicitFiltering(), lambda x: factor * tilted(x), [-1.5, 1.7, -1], BOX)
    np.testing.assert_allclose(result.x, [0.5, 0.25, 2], atol=0.05)


def test_the_table_has_a_row_per_iteration_and_stencils_are_batches():
    result = search(ImplicitFiltering(0.125, 0.03, iterations=1), tilted, [-1, 1, -1], BOX)
    assert [row["scale"] for row in result.iterations] == [0.125, 0.0625, 0.03125]
    assert result.iterations[0]["f"] == result.history[0]
    assert result.iterations[0]["ended"] == advice.ITERATION_LIMIT
    assert result.batches[:2] == [1, 6]


def test_a_failed_point_is_left_out_of_the_stencil():
    survey = survey_of(lambda x: np.nan if x[0] > 0 else 3 * x[0] + x[1] ** 2 + x[1], [0, 0])
    np.testing.assert_allclose(difference(survey, np.zeros(2), np.full(2, 0.1)).jacobian, [[3, 1]])


def test_too_large_a_function_scale_is_named_in_the_advice():
    method = ImplicitFiltering(function_scale=1e12, move_to_best="never")
    assert "function_scale is too large" in search(method, tilted, [-1.5, 1.7, -1], BOX).message


@pytest.mark.parametrize(
    ("failures", "words"),
    [(range(1, 8), "too small"), ((6, 7), "below the noise"), ((), "raise largest_scale")],
)
def test_advice_follows_the_failures_of_the_line_search(failures, words):
    endings = [advice.LINE_SEARCH_FAILURE if k in failures else advice.STENCIL_FAILURE for k in range(8)]
    [sentence] = advice.advice([{"scale": 0.5**k, "ended": ended} for k, ended in enumerate(endings)])
    assert words in sentence


@pytest.mark.parametrize("update", ["sr1", "bfgs"])
def test_updates_meet_the_secant_equation_and_give_way_to_negative_curvature(update):
    curvature, free = Curvature(2, update), np.zeros(2, bool)
    curvature.learn(np.array([1.0, 1]), np.array([4.0, 2]))
    np.testing.assert_allclose(curvature.hessian(free) @ [1, 1], [4, 2])
    assert curvature.hessian(np.array([True, False]))[0, 1] == 0
    curvature.learn(np.array([1.0, 0]), np.array([-1.0, 0]))
    np.testing.assert_array_equal(curvature.hessian(free), np.eye(2))


def test_the_line_models_are_exact_for_their_polynomials():
    assert polynomial_minimum(-1, [(1, 1)]) == pytest.approx(0.25)
    assert polynomial_minimum(-3, [(a, -3 * a + a**3) for a in (4, 2)]) == pytest.approx(1)
