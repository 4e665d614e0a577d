"""Whether a descent has anything left to gain, and if not, whether it stands at a minimum."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from circuitopt.solvers.gradient.linearisation import Linearisation
from circuitopt.solvers.gradient.models import Model, Step

_SHORTEST_MOVE = 1e-14
_IDLE_STEPS = 8
_SWIFT = 0.1
_VANISHED = 1e-15
_LEVEL_RADIUS = 0.01


@dataclass(frozen=True)
class Precision:
    """What is not worth having, relative to the value or to `unit` if that is more: a step that promises
    less than `tolerance`, and steps that go on gaining less than `crawl` per Jacobian.

    `renewals` is how often an end that may be false is questioned.
    """

    tolerance: float
    crawl: float
    unit: float = 0.0
    renewals: int = 8

    def crawling(self, value: float) -> float:
        return self.crawl * max(abs(value), self.unit)

    def worthless(self, value: float) -> float:
        return self.tolerance * max(abs(value), self.unit)


class Convergence:
    """A `patient` descent spends evaluations on getting as close as the noise allows."""

    def __init__(self, here: Linearisation, model: Model, precision: Precision, patient: bool) -> None:
        self._here = here
        self._patient = patient
        self._model = model
        self._precision = precision
        self._first_size = np.abs(here.point.errors).max()
        # The gain per unit length of the first step, beside which later slopes are judged.
        self.first_slope = 0.0
        self._last_gain = 0.0
        self._mark = math.inf
        self._idle = 0

    @property
    def headroom(self) -> float:
        """How far the value is above the least that any errors could have."""
        norm = self._model.norm
        return math.inf if norm.kind == "minimax" and norm.one_sided else self._value

    def negligible(self, step: Step) -> bool:
        here = self._here
        blur = here.uncertainty(step.multipliers)
        if self.slack(step):
            blur *= 0.1 if self._idle < _IDLE_STEPS else math.inf
        if not step.gain > max(self._precision.worthless(self._value), blur):
            return True
        resolution = _SHORTEST_MOVE * np.maximum(np.abs(here.point.x), 1e-3 * here.scaling.typical)
        return bool((np.abs(step.move * here.scale) <= resolution).all()) or self.vanished()

    def slack(self, step: Step) -> float:
        """The loss that a step is forgiven. Derivatives over long differences are truer than one noisy
        comparison, so steps follow them for as long as a few together gain more than the noise."""
        here = self._here
        if not (self._patient and here.differences.noisy and here.differences.central):
            return 0.0
        return 2 * here.uncertainty(step.multipliers)

    def count(self, step: Step) -> None:
        """Note a step on fresh derivatives, after it was taken or refused."""
        if self._value < self._mark - self.slack(step) / 2:
            self._mark, self._idle = self._value, 0
        else:
            self._idle += bool(self.slack(step))

    def foregone(self, step: Step, ratio: float) -> bool:
        """Whether gains, as foretold, shrink so fast that the next is not worth a Jacobian by differences."""
        here, foretold = self._here, not step.limited and abs(ratio - 1) < 0.3
        last, self._last_gain = self._last_gain, step.gain if foretold else 0.0
        if here.exact or not foretold or step.gain > _SWIFT * last:
            return False
        if step.gain**2 / last > self._precision.worthless(self._value) or self.headroom < 100 * step.gain:
            return False
        self._model.forget()
        return self.level()

    def vanished(self) -> bool:
        """Whether the errors are as good as zero, beside those at the start and what the variables can do."""
        here, headroom = self._here, self.headroom
        if headroom in (0, math.inf):
            return headroom == 0
        size = np.abs(here.point.errors).max() / _VANISHED
        return bool(size <= self._first_size and size <= (np.abs(here.jacobian) @ here.scaling.typical).max())

    def level(self) -> bool:
        """Whether the slope is small, beside the value, the first slope or the noise in differences.

        The model must have forgotten its curvature, which may be what hides a slope.
        """
        here, precision = self._here, self._precision
        noise = np.broadcast_to(here.differences.noise, here.point.errors.shape)
        if self.headroom <= self._model.norm(4 * noise):
            return True
        step = self._model.propose(here, here.point.errors, _LEVEL_RADIUS)
        usual = max(abs(self._value), precision.unit, self.first_slope)
        slope = max(1e-4, 3 * math.sqrt(precision.tolerance)) * usual
        blur = 10 * here.uncertainty(step.multipliers)
        if not here.exact:
            slope += math.sqrt(step.move.size) * blur / (2 * here.differences.step)
        return step.gain <= slope * _LEVEL_RADIUS + blur < math.inf or bool(np.abs(step.move).max() <= 1e-8)

    @property
    def _value(self) -> float:
        return self._model.value(self._here.point.errors)
