"""The values that parts are sold in: the E series of IEC 60063."""

from __future__ import annotations

import math

import numpy as np

from circuitopt.errors import InputError, suggestion

# Up to E24 the values are older than the rule and stray from it; beyond, they are 10^(i/n) but for 920.
_E24 = (10, 11, 12, 13, 15, 16, 18, 20, 22, 24, 27, 30, 33, 36, 39, 43, 47, 51, 56, 62, 68, 75, 82, 91)
_E192 = tuple(920 if index == 185 else round(100 * 10 ** (index / 192)) for index in range(192))

SERIES = {
    **{f"E{24 // stride}": tuple(10 * value for value in _E24[::stride]) for stride in (8, 4, 2, 1)},
    **{f"E{192 // stride}": _E192[::stride] for stride in (4, 2, 1)},
}


def series_values(name: str, low: float, high: float) -> np.ndarray:
    """The series' values from `low` to `high`, ascending."""
    if str(name).upper() not in SERIES:
        raise InputError(f"Unknown series '{name}'.{suggestion(str(name), SERIES)}")
    if low <= 0:
        raise InputError("A series needs a min above zero.")
    decades = range(math.floor(math.log10(low)) - 2, math.ceil(math.log10(high)) - 1)
    values = np.array([float(f"{digits}e{decade}") for decade in decades for digits in SERIES[name.upper()]])
    return values[(values >= low * (1 - 1e-9)) & (values <= high * (1 + 1e-9))]
