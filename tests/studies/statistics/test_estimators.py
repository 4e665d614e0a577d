import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitopt.solvers.norms import Norm
from circuitopt.studies.statistics import estimators


@given(st.lists(st.floats(-100, 100), min_size=2, max_size=12), st.floats(1e-3, 1e3))
def test_the_huber_mean_minimises_the_huber_norm(values, k):
    values, norm = np.array(values), Norm("huber", k)
    best_on_grid = norm.each(np.linspace(-100, 100, 2001)[:, None] - values).min()
    assert norm(estimators.huber(values, k).mean - values) <= best_on_grid * (1 + 1e-9) + 1e-12


def test_huber_runs_from_l1_to_least_squares():
    values = np.random.default_rng(0).exponential(size=20)
    assert estimators.huber(values, 1e-200) == pytest.approx(estimators.l1(values))
    assert estimators.huber(values, 1e200) == pytest.approx((values.mean(), values.std()))


def test_the_spread_is_unbiased_even_for_four_devices():
    batches = np.random.default_rng(0).normal(size=(5000, 4))
    assert np.mean([estimators.unbiased(batch).std for batch in batches]) == pytest.approx(1, abs=0.015)


def test_the_knee_of_normal_data_is_where_its_density_meets_the_chord():
    distances = np.abs(np.random.default_rng(0).normal(size=100_000))
    assert estimators.knee(distances, 1.0) == pytest.approx(
        np.sqrt(2 * np.log(16 / np.sqrt(2 * np.pi))), rel=0.03
    )


def test_correlations_match_numpy():
    values = np.random.default_rng(0).normal(size=(30, 4)).cumsum(axis=1) * [1e-15, 1, 1e9, 3] + [
        0,
        1e6,
        0,
        0,
    ]
    np.testing.assert_allclose(estimators.correlation(values), np.corrcoef(values.T), atol=1e-9)


def test_pairs_that_contradict_each_other_are_made_consistent():
    x, blank = np.arange(4.0), np.full(4, np.nan)
    values = np.block([[x, blank, x], [x, x, blank], [blank, x, -x]]).T
    matrix = estimators.correlation(values)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-12
    assert matrix[0] == pytest.approx([1, 0.5, -0.5])
