import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitopt.dual import concatenate, slope_of, variables, where

FORMULAS = [
    lambda a, b: (2 - a) * b / (1 + a**b) + 3**a,
    lambda a, b: np.absolute(1 / (a + 1j * b)),
    lambda a, b: np.sqrt(a + 1j * b).imag * np.conjugate(np.exp(1j * a * b)).real,
    lambda a, b: where(np.array([True, False]), a, 2.0) * b,
    lambda a, b: concatenate([a[:, None] * b[..., None], np.ones((2, 2))]).sum(axis=-1),
    lambda a, b: (np.arange(3.0) * a[:, None] + b[:, None])[np.arange(2), np.array([2, 1])],
]


@pytest.mark.parametrize("formula", FORMULAS)
@given(st.lists(st.floats(0.5, 3), min_size=4, max_size=4))
def test_slopes_agree_with_differences(formula, numbers):
    point = np.reshape(numbers, (2, 2))
    result = formula(*variables(point))
    differences = [formula(*(point + step).T) - formula(*(point - step).T) for step in 1e-6 * np.eye(2)]
    assert result.value == pytest.approx(formula(*point.T))
    assert result.slope == pytest.approx(np.transpose(differences) / 2e-6, abs=1e-6)


def test_adding_in_place_leaves_the_original_alone():
    (x,) = variables(np.array([2.0]))
    total = x
    total += x
    assert (total.value, total.slope.tolist(), x.value) == (4, [2], 2)


def test_an_infinite_slope_stays_with_its_own_variable():
    zero, other = variables(np.array([0.0, 1.0]))
    with np.errstate(all="ignore"):
        assert (np.sqrt(zero) + other).slope.tolist() == [np.inf, 1]


def test_constants_have_no_slope():
    assert slope_of(np.ones(2), 3).tolist() == [[0] * 3] * 2


def test_a_function_without_a_rule_is_refused():
    with pytest.raises(TypeError):
        np.cbrt(*variables(np.ones(1)))
