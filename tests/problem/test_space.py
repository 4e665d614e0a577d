import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import circuitopt as co
from circuitopt.problem.preferred import SERIES, series_values
from circuitopt.problem.setup import set_up
from tests.circuits import DIVIDER


@pytest.fixture
def space_of(write):
    def build(variables, given=None):
        return set_up(co.Problem(write("d.cir", DIVIDER), variables), given).space

    return build


def test_series_are_those_of_iec_60063():
    assert series_values("E6", 1, 9.9).tolist() == [1, 1.5, 2.2, 3.3, 4.7, 6.8]
    assert series_values("e24", 2.5e3, 5e3).tolist() == [2700, 3000, 3300, 3600, 3900, 4300, 4700]
    assert series_values("E96", 9e-9, 10e-9).tolist() == [9.09e-9, 9.31e-9, 9.53e-9, 9.76e-9, 1e-8]
    assert SERIES["E48"][:6] == (100, 105, 110, 115, 121, 127)
    assert 920 in SERIES["E192"]


def test_a_name_wins_over_a_glob_wherever_it_stands(space_of):
    space = space_of({"R2": {"min": 5, "max": 6e3}, "r*": {"min": 1, "max": 2e3}})
    assert space.named(space.low) == {"R2": 5, "R1": 1}


def test_the_start_is_set_or_else_the_variables_or_else_the_netlists(space_of):
    variables = {"R1": {"min": 1, "max": 1e4, "start": 20}, "R2": {"min": 1, "max": 1e4}}
    assert space_of(variables).start.tolist() == [20, 1000]
    assert space_of(variables, {"r1": "4k7"}).start.tolist() == [4700, 1000]


def test_the_scale_is_log_from_a_ratio_of_ten(space_of):
    space = space_of({"R1": {"min": "0.1k", "max": "1k"}, "R2": {"min": 200, "max": 1000}})
    assert space.values(np.array([0.5, 0.5])) == pytest.approx([1e5**0.5, 600])


def test_steps_count_from_the_min(space_of):
    [variable] = space_of({"V1": {"min": -0.3, "max": 0.25, "step": 0.1}}).ranges
    assert variable.choices.tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2]


@given(st.floats(1e-15, 1e6), st.floats(1, 1e9), st.floats(0, 1))
def test_values_stay_in_range_and_follow_their_rates(space_of, low, ratio, position):
    space = space_of({"R1": {"min": low, "max": low * ratio}})
    value = space.values(np.array([position]))
    assert space.low <= value <= space.high
    if 1e-3 < position < 0.999 and ratio > 1.01:
        above, below = (space.values(np.array([position + step])) for step in (1e-6, -1e-6))
        assert space.rates(value) == pytest.approx((above - below) / 2e-6, rel=1e-4)
        assert space.positions(value) == pytest.approx(position)
