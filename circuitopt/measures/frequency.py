"""Measures of a frequency response H.

Crossings are sought in ln|H| and in the unwrapped phase, both straight in log f between points. The group
delay, -dφ/dω, is the slope of the polynomial through the five nearest points.
"""

from __future__ import annotations

import math

import numpy as np

from circuitopt.dual import Dual, Signal, value_of, where
from circuitopt.errors import InputError
from circuitopt.measures.crossings import FALLING, RISING, Found, crossing
from circuitopt.measures.curves import Curve, take

_DB_PER_NEPER = 20 / math.log(10)
# A null reads as -600 dB, so that it does not turn a whole design into a failed point.
_SMALLEST_MAGNITUDE = 1e-30
_STENCIL = 5
# A response is band-pass if it starts rising by 5 dB a decade, or peaks 20 dB above its start.
_BAND_PASS_ORDER = 0.25
_BAND_PASS_PEAK = 20 / _DB_PER_NEPER


def decibels(signal: Signal) -> Signal:
    return 20 * np.log10(_magnitude(signal))


def _magnitude(signal: Signal) -> Signal:
    return np.maximum(np.absolute(signal), _SMALLEST_MAGNITUDE)


def phase(signal: Signal) -> Signal:
    """In degrees: within ±180 at the first point, and without jumps from there."""
    value = value_of(signal)
    # Adding zero turns -0 into 0, so that a negative real number is always at +180°.
    angle = np.degrees(np.arctan2(value.imag + 0.0, value.real + 0.0))
    angle[:, 1:] -= 360 * np.rint(np.diff(angle, axis=1) / 360).cumsum(axis=1)
    if not isinstance(signal, Dual):
        return angle
    return Dual(angle, np.degrees((signal.slope / np.where(value == 0, np.inf, value)[..., None]).imag))


def group_delay(curve: Curve) -> Signal:
    neighbours, weights = _differentiator(value_of(curve.x)[0])
    angle = phase(curve.y)
    delay: Signal = np.zeros(angle.shape)
    for column, weight in zip(neighbours.T, weights.T, strict=True):
        delay = delay + (angle - angle[:, column]) * (weight / 360)
    return delay


def _differentiator(sweep: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points k and weights w, both (points, 5), for which dy/df at point i is Σ w (y[k] - y[i]).

    The polynomial is in f or in log f, whichever spaces its points more evenly.
    """
    size, own = min(_STENCIL, len(sweep)), np.arange(len(sweep))[:, None]
    neighbours = np.clip(own - size // 2, 0, len(sweep) - size) + np.arange(size)
    linear, logarithmic = sweep[neighbours] - sweep[own], np.log(sweep[neighbours] / sweep[own])
    use_log = _widest_share(logarithmic) < _widest_share(linear)
    offsets = np.where(use_log, logarithmic * sweep[own], linear)
    weights = np.where(neighbours == own, 0.0, 1 / offsets)
    for column in range(size):
        other = offsets[:, column : column + 1]
        weights *= np.where((other == 0) | (other == offsets), 1.0, other / (other - offsets))
    return neighbours, weights


def _widest_share(offsets: np.ndarray) -> np.ndarray:
    return np.diff(offsets).max(axis=1, keepdims=True) / (offsets[:, -1:] - offsets[:, :1])


def _gain(curve: Curve) -> Curve:
    return curve.with_y(np.log(_magnitude(curve.y)))


def _starting_order(curve: Curve) -> np.ndarray:
    """The n of |H| ∝ fⁿ where the sweep starts: -1 for an integrator, and 0 at 0 Hz."""
    x, y = value_of(curve.x), value_of(curve.y)
    second = (x > x[:, :1]).argmax(axis=1, keepdims=True)
    ratio = _magnitude(take(y, second)) / _magnitude(y[:, :1])
    return np.nan_to_num(np.log(ratio) / np.log(take(x, second) / x[:, :1]))


def _loop_phase(curve: Curve) -> Curve:
    """The phase, less the multiple of 180° that is the sign of the gain at low frequencies.

    An integrator starts at -90°, which could round either way, and two start at -180° without inverting.
    So the lag that goes with the starting slope is set aside before rounding.
    """
    angle = phase(curve.y)
    inversion = value_of(angle)[:, :1] - 90 * _starting_order(curve)
    return curve.with_y(angle - 180 * np.rint(inversion / 180))


def unity_gain_frequency(curve: Curve) -> Found:
    unity = crossing(_gain(curve), FALLING)
    return unity.giving(unity.x)


def phase_margin(curve: Curve) -> Found:
    unity = crossing(_gain(curve), FALLING)
    return unity.giving(180 + _loop_phase(curve).y_at(unity.place))


def gain_margin(curve: Curve) -> Found:
    reversal = crossing(curve.with_y(_loop_phase(curve).y / 180 + 1), FALLING)
    return reversal.giving(-_DB_PER_NEPER * _gain(curve).y_at(reversal.place))


def bandwidth(curve: Curve, drop: Signal) -> Found:
    """Up to `drop` dB below the first point or, for a band-pass, between the edges round its peak."""
    if (value_of(drop) <= 0).any():
        raise InputError("The drop of bandwidth() is a positive number of dB, such as 3.")
    gain = _gain(curve).y
    level = value_of(gain)
    peaks = level.max(axis=1, keepdims=True) - level[:, :1] > _BAND_PASS_PEAK
    band_pass = peaks | (_starting_order(curve) > _BAND_PASS_ORDER)
    reference = np.where(band_pass, level.argmax(axis=1, keepdims=True), 0)
    excess = curve.with_y(gain - take(gain, reference) + drop / _DB_PER_NEPER)
    index = np.arange(curve.count)
    upper = crossing(excess, FALLING, allowed=index >= reference)
    if not band_pass.any():
        return upper.giving(upper.x)
    lower = crossing(excess, RISING, -1, allowed=index <= reference)
    return Found(
        upper.x - where(band_pass, lower.x, 0.0),
        upper.missing | (band_pass & lower.missing),
        upper.shortfall + where(band_pass, lower.shortfall, 0.0),
    )
