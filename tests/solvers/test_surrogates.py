"""The quadratic model, the minimiser of modelled norms, the noise estimate and the tangent cone."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import nnls

from circuitopt.solvers.constraints import Polyhedron
from circuitopt.solvers.noise import estimate_noise
from circuitopt.solvers.norms import Norm
from circuitopt.solvers.quadratic import fit_quadratic
from circuitopt.solvers.surrogate import Ellipsoid, surrogate_minimum
from tests.solvers.mgh import noisy
from tests.solvers.searching import survey_of


def errors(x):
    return np.array([x[0] ** 2 + x[1] - 0.3, x[0] * x[1] + x[0] - 0.4, 2 * x[1] + 0.1 * x[0]])


def fitted(count):
    survey = survey_of(errors, [0, 0])
    survey.evaluate(np.random.default_rng(0).uniform(-1, 1, (count, 2)))
    return survey, fit_quadratic(survey, np.zeros(2), 1.0)


@pytest.mark.parametrize("count", [6, 12])
def test_enough_points_recover_quadratics(count):
    _, model = fitted(count)
    x = np.array([0.3, -0.8])
    np.testing.assert_allclose(model.errors(x[None])[0], errors(x), atol=1e-5)
    np.testing.assert_allclose(model.jacobian(x), [[0.6, 1], [0.2, 0.3], [0.1, 2]], atol=1e-5)
    np.testing.assert_allclose(model.hessian(x, np.array([1, 3, 7])), [[2, 3], [3, 0]], atol=1e-4)


def test_fewer_points_are_interpolated_and_too_few_give_no_model():
    survey, model = fitted(4)
    np.testing.assert_allclose(model.errors(survey.points), survey.errors, atol=1e-7)
    assert fitted(2)[1] is None


@pytest.mark.parametrize("one_sided", [False, True])
@pytest.mark.parametrize("kind", ["l1", "l2", "huber", "minimax"])
def test_the_minimum_of_each_norm_matches_a_fine_grid(kind, one_sided):
    norm, model = Norm(kind, 0.1, one_sided), fitted(12)[1]
    lower, upper = np.array([0.35, 0.0]), np.array([0.6, 0.4])
    found = surrogate_minimum(model, norm, Ellipsoid(np.array([0.5, 0.3]), np.eye(2), lower, upper))
    grid = np.stack(np.meshgrid(*np.linspace(lower, upper, 101).T), axis=-1).reshape(-1, 2)
    assert norm(errors(found)) <= norm.each(errors(grid.T).T).min() + 1e-4


def test_noise_is_told_from_curvature_and_from_printed_digits():
    def deviation(f):
        return estimate_noise(survey_of(f, [1, 2]), np.zeros(2)).deviation

    assert deviation(lambda x: np.exp(x @ x)) < 1e-9
    estimates = [deviation(noisy(lambda x: x @ x, 1e-3, seed)) for seed in range(20)]
    assert np.sqrt(np.mean(np.square(estimates))) == pytest.approx(5e-3 / np.sqrt(3), rel=0.3)
    assert 1e-4 < deviation(lambda x: round(x @ x, 2)) < 1e-2


@given(st.integers(2, 4), st.integers(1, 7), st.integers(0, 999))
def test_generators_are_feasible_and_reach_every_feasible_direction(size, walls, seed):
    rng = np.random.default_rng(seed)
    normals, direction = rng.normal(size=(walls, size)), rng.normal(size=size)
    normals *= -np.sign(normals @ direction)[:, None]
    corner = Polyhedron.between(normals, np.full(walls, -np.inf), np.zeros(walls))
    generators = corner.tangent_generators(np.zeros(size), 0.1)
    assert (generators @ normals.T < 1e-9).all()
    assert nnls(generators.T, direction)[1] < 1e-8
