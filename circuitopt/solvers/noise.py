"""How noisy a value is, from four more points close together on a line.

Over so short a line a smooth error is a parabola to within rounding, so whatever a parabola fails to fit is
noise.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from circuitopt.solvers.surrogate import norm_derivatives
from circuitopt.solvers.survey import Survey

# The second spacing is for a simulator that prints so few digits that the first changes nothing.
_SPACINGS = (1e-5, 1e-3)
_OFFSETS = np.arange(5.0)


class Noise(NamedTuple):
    """The standard deviation, and the size of the value or of its change per unit step if that is more."""

    deviation: float
    size: float


def estimate_noise(survey: Survey, centre: np.ndarray) -> Noise:
    """The line depends only on the centre, so asking twice costs nothing."""
    inward = np.where(survey.upper - centre >= centre - survey.lower, 1.0, -1.0)
    direction = inward * np.linspace(1, 0.6, survey.size) / math.sqrt(survey.size)
    value = survey.value(centre)
    for spacing in _SPACINGS:
        points = centre + spacing * _OFFSETS[:, None] * direction
        valid = np.isfinite(survey.evaluate(points))
        errors = survey.errors_at(points[valid])
        if len(errors) > 3 and (rises := errors - errors[0]).any():
            basis, weights = np.vander(_OFFSETS[valid], 3), norm_derivatives(survey.norm, errors[0])[0]
            parabolas = np.linalg.lstsq(basis, rises)[0]
            deviation = math.hypot(*((rises - basis @ parabolas) * weights).flat) / math.sqrt(len(errors) - 3)
            return Noise(deviation, max(abs(value), math.hypot(*(parabolas[1] * weights)) / spacing))
    return Noise(0.0, abs(value))
