import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from circuitopt.studies.diagnosis import priors
from circuitopt.studies.diagnosis.fitting import whiten


@given(st.integers(1, 12), st.integers(1, 6), st.integers(0, 1000))
def test_the_evidence_is_a_normal_density(readings, columns, seed):
    rng = np.random.default_rng(seed)
    slopes, innovation = rng.normal(size=(readings, columns)), rng.normal(size=readings)
    widths = rng.uniform(0, 3, columns)
    white = whiten(slopes, innovation, widths)
    expected = stats.multivariate_normal(cov=np.eye(readings) + slopes * widths**2 @ slopes.T).logpdf(
        innovation
    )
    found = -(white.innovation @ white.innovation + white.log_determinant + readings * np.log(2 * np.pi)) / 2
    assert found == pytest.approx(expected)


def test_the_heavy_tail_is_students():
    z = np.array([0.0, 1.5, -9.0])
    width = priors.widening(z)
    assert priors.heavy_tail(z, width) == pytest.approx(stats.t(4).logpdf(z) - stats.norm(0, width).logpdf(z))


def test_a_part_that_the_readings_do_not_see_changes_no_evidence():
    unseen = priors.within_tolerance(np.zeros(1), np.zeros(1), np.array([0.05]))
    assert unseen == pytest.approx(0, abs=1e-3)
