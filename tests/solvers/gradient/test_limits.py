import numpy as np
import pytest

import circuitopt as co
from circuitopt.solvers.gradient.limits import limits_at
from circuitopt.solvers.norms import NORMS, PLAIN_OBJECTIVE
from tests.solvers.gradient.problems import cb2, rosen_suzuki


def test_the_multipliers_of_rosen_suzuki_are_the_published_ones():
    found = co.solve(rosen_suzuki, [0, 0, 0, 0], "minimax", one_sided=True)
    assert 10 * found.multipliers[1:] == pytest.approx([1, 0, 2], abs=1e-3)
    assert found.multipliers.sum() == pytest.approx(1)


@pytest.mark.parametrize("norm", NORMS)
def test_multipliers_predict_what_relaxing_buys(norm):
    def solved(shift=(0, 0, 0), high=0.8):
        return co.solve(lambda x: cb2(x) - shift, [0.5, 2], norm, k=2, bounds=[(0, high), (0, 3)])

    base, small = solved(), 1e-5
    gains = [(base.fun - solved(shift=small * row).fun) / small for row in np.eye(3)]
    assert base.multipliers == pytest.approx(gains, abs=2e-3)
    assert base.bound_multipliers[0] > 0.1
    assert base.bound_multipliers == pytest.approx(
        [(base.fun - solved(high=0.8 + small).fun) / small, 0], 2e-3
    )


def test_influence_inert_variables_and_a_lower_bound():
    jacobian = np.array([[3.0, 1, 0, 0], [-1, 1, 0, 0], [0, 0, 5, 0]])
    x = np.array([0.5, 0, 0.5, 0.5])
    limits = limits_at(PLAIN_OBJECTIVE, np.array([0.2, 0.2, -1]), jacobian, x, np.zeros(4), np.ones(4))
    assert limits.errors == pytest.approx([0.25, 0.75, 0])
    assert limits.bounds == pytest.approx([0, -1, 0, 0])
    assert limits.influence == pytest.approx([1.5, 1, 0, 0])
    assert limits.inert.tolist() == [False, False, False, True]
    assert limits.stationary


def test_a_point_on_a_slope_is_not_stationary():
    box = np.full(1, 0.5), np.zeros(1), np.ones(1)
    assert not limits_at(PLAIN_OBJECTIVE, np.array([0.2, -1]), np.array([[1.0], [-1]]), *box).stationary
