import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitopt.expressions.numbers import parse_spice_number

SPELLINGS = {
    "1T": 1e12, "2g": 2e9, "3MEG": 3e6, "2.2Megohm": 2.2e6, "4.7K": 4700, "1M": 1e-3, "1MHz": 1e-3,
    "1mil": 25.4e-6, "3.3u": 3.3e-6, "10µF": 1e-5, "10μ": 1e-5, "4.7n": 4.7e-9, "22pF": 22e-12, "1F": 1e-15,
    "2A": 2, "5V": 5, "1kΩ": 1e3, "4k7": 4700, "4R7": 4.7, "2meg2": 2.2e6, "4u7F": 4.7e-6, "1e3k": 1e6,
    "1D-3": 1e-3, "-.5": -0.5, "+5.": 5, "1.5e": 1.5, "5%": 0.05,
}  # fmt: skip


@pytest.mark.parametrize("text", SPELLINGS)
def test_spellings_are_read_to_the_last_bit(text):
    assert parse_spice_number(text) == SPELLINGS[text]


@pytest.mark.parametrize(
    "text", ["", "k", "nan", "inf", "1e999", "1_000", "1,5", "1.2.3", "3V3", "1 k", "{1}"]
)
def test_what_is_no_number(text):
    assert parse_spice_number(text) is None


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_every_float_reads_back(value):
    assert parse_spice_number(repr(value)) == value
