import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime

import circuitopt as co
from circuitopt.solvers.kriging.model import KrigingModel
from tests.solvers.mgh import helical_valley, noisy


@given(st.integers(0, 999))
def test_the_model_interpolates_and_its_derivatives_are_its_own(seed):
    rng = np.random.default_rng(seed)
    points, point, weights = rng.normal(size=(15, 3)), rng.normal(size=3), rng.normal(size=2)
    errors = np.column_stack([np.sin(points.sum(axis=1)), points[:, 0] * points[:, 1]])
    model = KrigingModel(points, errors, 0.5 * np.eye(3) + rng.normal(0, 0.1, (3, 3)), 1e-11)
    fitted, deviations = model.errors_and_deviations(points)
    np.testing.assert_allclose(fitted, errors, atol=1e-5)
    assert deviations.max() < 1e-3
    slopes = approx_fprime(point, lambda x: model.errors(x[None])[0], 1e-6)
    np.testing.assert_allclose(model.jacobian(point), slopes, atol=1e-4)
    bends = approx_fprime(point, lambda x: weights @ model.jacobian(x), 1e-6)
    np.testing.assert_allclose(model.hessian(point, weights), bends, atol=1e-3)


def test_the_likelihood_stretches_the_metric_across_a_ridge_and_hears_noise():
    rng = np.random.default_rng(0)
    points, across = rng.normal(size=(40, 2)), np.array([0.6, 0.8])
    ridge = np.sin(points @ across)[:, None]
    stretch, louder = KrigingModel(points, ridge, 0.3 * np.eye(2), 1e-4).likelihood_slopes()
    assert abs(np.linalg.eigh(stretch)[1][:, -1] @ across) == pytest.approx(1, abs=0.02)
    rough = ridge + rng.normal(0, 0.1, ridge.shape)
    assert louder < 0 < KrigingModel(points, rough, 0.3 * np.eye(2), 1e-4).likelihood_slopes()[1]


def test_it_follows_a_noisy_winding_kink():
    f = noisy(lambda x: np.abs(helical_valley(x)).sum(), 1e-3)
    assert co.minimize(f, [-1, 0, 0], method="kriging", budget=400).fun < 0.05
