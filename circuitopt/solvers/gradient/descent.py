"""The loop that all the norms share: propose a step, try it, and adjust the trust in the model.

A step that disappoints gets one second-order correction: what the linear model missed at the trial point is
added to the errors and the step is solved again, which bends it back into a curved valley or onto the curved
edge where the worst errors are equal.

Between fresh Jacobians, steps on Broyden's estimate cost one evaluation instead of n + 1. They go on for as
long as they promise a fair share of the average gain per evaluation since the last differences.

Only a fresh Jacobian can end the descent. If the model then sees nothing more to gain although the slope is
not small, its curvature or its differences are at fault, and are renewed before giving up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from circuitopt.solvers.gradient.linearisation import Linearisation
from circuitopt.solvers.gradient.models import Model, Step, room
from circuitopt.solvers.gradient.region import ACCEPTED, GOOD, POOR, Region
from circuitopt.solvers.gradient.sampler import Point
from circuitopt.solvers.interface import Stop

_SHORTEST_MOVE = 1e-12
FAIR_SHARE = 0.5
MISSES = 2
CORRECT_BELOW = GOOD
_RENEWALS = 8
_LEVEL_RADIUS = 0.01
CORRECTIONS = 2
STALE = 1.0
LINEAR = 0.3


@dataclass(frozen=True)
class Precision:
    """Gains below `tolerance` times the value, or times `unit` if that is more, are not worth having."""

    tolerance: float
    unit: float = 0.0

    def negligible(self, value: float) -> float:
        return self.tolerance * max(abs(value), self.unit)


class Descent:
    """Iterate over it to run it: it pauses after every trial step, and sets `stop` when it ends."""

    def __init__(self, here: Linearisation, model: Model, precision: Precision, radius: float) -> None:
        self.here = here
        self.model = model
        self.precision = precision
        self.region = Region(radius)
        self.stop: Stop | None = None
        self.trials = 0
        self.jacobians = 0
        self._first_radius = self._trusted_radius = radius
        self._first_slope = 0.0
        self._first_size = np.abs(here.point.errors).max()
        self._cycle = (here.sampler.asked - here.point.x.size, self.value)
        self._misses = 0
        self._stride = radius
        self._disappointed = False
        self._doubted = False
        self._reviewed = False
        self._renewals = 0
        self._renewed_at = math.inf
        if here.fresh:
            model.observe(here)

    @property
    def value(self) -> float:
        return self.model.value(self.here.point.errors)

    def __iter__(self) -> Iterator[None]:
        here = self.here
        while self.stop is None:
            if not here.usable:
                self._refresh()
            radius = self.region.radius if here.fresh else min(self.region.radius, STALE * self._stride)
            step = self.model.propose(here, here.point.errors, radius)
            if not here.fresh and not self._worth_a_try(step):
                self._refresh()
            elif here.fresh and self._negligible(step):
                self._conclude(step)
            else:
                self._try(step)
                yield

    def _refresh(self) -> None:
        self._cycle = (self.here.sampler.asked, self.value)
        self.here.refresh()
        self.model.observe(self.here)
        self.jacobians += 1
        self._misses = 0
        # Misses of an outdated Jacobian say little about the new one.
        self.region.radius = max(self.region.radius, self._trusted_radius)

    def _worth_a_try(self, step: Step) -> bool:
        asked, value = self._cycle
        average = (value - self.value) / max(self.here.sampler.asked - asked, 1)
        enough = FAIR_SHARE * min(average, self._headroom() / (step.move.size + 1))
        return self._misses < MISSES and step.gain > enough and not self._negligible(step)

    def _headroom(self) -> float:
        return self.value if self.model.norm.kind != "minimax" or not self.model.norm.one_sided else math.inf

    def _negligible(self, step: Step) -> bool:
        here = self.here
        if not step.gain > max(self.precision.negligible(self.value), here.uncertainty(step.multipliers)):
            return True
        if self._has_vanished():
            return True
        resolution = np.maximum(np.abs(here.point.x), 1e-3 * here.scaling.typical)
        return bool((np.abs(step.move * here.scale) <= _SHORTEST_MOVE * resolution).all())

    def _has_vanished(self) -> bool:
        """Whether the errors are as good as zero, beside those at the start and what the variables can do."""
        here = self.here
        size = np.abs(here.point.errors).max()
        if self._headroom() == math.inf or size > 1e-15 * self._first_size:
            return False
        return bool(size <= 1e-15 * (np.abs(here.jacobian) @ here.scaling.typical).max())

    def _try(self, step: Step) -> None:
        here, value, fresh = self.here, self.value, self.here.fresh
        self.trials += 1
        self._first_slope = self._first_slope or step.gain / float(np.linalg.norm(step.move))
        trial = self._evaluate(step)
        if trial is None:
            self.region.retreat(step)
            self._trusted_radius = self.region.radius
            self._disappointed = True
            return
        ratio = (value - self.model.value(trial.errors)) / step.gain
        if fresh and ratio < POOR and self._differences_misled(step, trial):
            return
        for _ in range(CORRECTIONS if fresh else 0):
            corrected = self._corrected(step, trial) if ratio < CORRECT_BELOW else None
            if corrected is None or self.model.value(corrected.errors) >= self.model.value(trial.errors):
                break
            trial = corrected
            ratio = (value - self.model.value(trial.errors)) / step.gain
        self.region.update(step, ratio)
        if fresh:
            self.model.judge(step, ratio, trial.x - here.point.x, self._missed(trial))
            self._disappointed = ratio <= POOR
            self._doubted |= self._disappointed
        if fresh or ratio >= GOOD:
            self._trusted_radius = self.region.radius
        self._misses += not fresh and ratio <= POOR
        bend = self.model.bend(trial.x - here.point.x) if here.broyden else None
        if ratio > ACCEPTED:
            if fresh:
                self._stride = step.length
            if here.broyden and np.linalg.norm(self._missed(trial)) > LINEAR * np.linalg.norm(trial.errors - here.point.errors):
                self._misses = MISSES
            here.move(trial, bend)
        elif not fresh:
            here.learn(trial, bend)

    def _evaluate(self, step: Step) -> Point | None:
        here = self.here
        lower, upper = room(here)
        x = here.point.x + step.move * here.scale
        x = np.where(
            step.move <= lower, here.sampler.lower, np.where(step.move >= upper, here.sampler.upper, x)
        )
        return here.sampler.at(x) if np.isfinite(x).all() else None

    def _missed(self, trial: Point) -> np.ndarray:
        """What the linear model missed of the errors at a trial point."""
        here = self.here
        return trial.errors - here.point.errors - here.jacobian @ (trial.x - here.point.x)

    def _corrected(self, step: Step, trial: Point) -> Point | None:
        here = self.here
        if trial.errors.size == 1:
            return None
        errors = here.point.errors + self._missed(trial)
        second = self.model.propose(here, errors, self.region.radius)
        expected = self.model.value(errors + here.jacobian @ (second.move * here.scale))
        near = np.linalg.norm(second.move - step.move) <= 0.7 * np.linalg.norm(step.move)
        promising = expected < min(
            self.value - POOR * step.gain, self.model.value(trial.errors) - 0.1 * step.gain
        )
        return self._evaluate(second) if near and promising else None

    def _differences_misled(self, step: Step, trial: Point) -> bool:
        """Whether noise, and not curvature, spoilt a step; it is measured the first time there is doubt."""
        here = self.here
        if here.exact or self._reviewed:
            return False
        predicted = here.jacobian @ (trial.x - here.point.x)
        if np.linalg.norm(trial.errors - here.point.errors) > 0.5 * np.linalg.norm(predicted) and not (
            self._disappointed
        ):
            return False
        if not self._disappointed and here.differences.step > 1e-5:
            return False
        if here.differences.step > 1e-5 and np.linalg.norm(step.move) > 30 * here.differences.step:
            return False
        self._reviewed = True
        if not here.review(step.multipliers):
            return False
        self._start_afresh()
        return True

    def _conclude(self, step: Step) -> None:
        here = self.here
        if step.limited and not self._disappointed and self.region.radius < 1e6 * self._first_radius:
            self.region.radius *= 10
            return
        self.model.forget()
        level = self._has_vanished() or self._is_level()
        if self._renewals < _RENEWALS and self._renew(step, level):
            self._renewals += 1
            return
        self.stop = Stop.CONVERGED if level and not here.differences.incomplete else Stop.STALLED

    def _renew(self, step: Step, level: bool) -> bool:
        """Try to remove what may have brought the descent to a false end."""
        here = self.here
        if self._has_vanished():
            return False
        doubted, self._doubted = self._doubted, False
        if not here.exact and (doubted or not level) and here.review(step.multipliers):
            self._start_afresh()
            return True
        worthless = self.precision.negligible(self.value)
        blurred = here.differences.step > 1e-6 and here.uncertainty(step.multipliers) > worthless
        if not here.exact and (blurred or not level) and here.differences.go_central():
            self._start_afresh()
            return True
        progress = self._renewed_at - self.value
        if (blurred or not level) and progress > 10 * max(worthless, here.uncertainty(step.multipliers)):
            self._renewed_at = self.value
            self.region.radius = self._trusted_radius = self._first_radius / 10
            self._disappointed = False
            return True
        return False

    def _start_afresh(self) -> None:
        self.model.forget()
        self._trusted_radius = self._first_radius if self.jacobians <= 2 else self._first_radius / 10
        self._first_slope = 0.0 if self.jacobians <= 2 else self._first_slope
        self._disappointed = False
        self._refresh()

    def _is_level(self) -> bool:
        """Whether the slope is small, beside the value, the first slope seen or the noise in differences.

        The model must have forgotten its curvature, which may be what hides a slope.
        """
        here = self.here
        step = self.model.propose(here, here.point.errors, _LEVEL_RADIUS)
        length = float(np.linalg.norm(step.move))
        usual = max(abs(self.value), self.precision.unit, self._first_slope)
        slope = max(1e-4, 10 * math.sqrt(self.precision.tolerance)) * usual
        blur = 5 * here.uncertainty(step.multipliers)
        if not here.exact:
            slope += math.sqrt(step.move.size) * blur / here.differences.step
        return step.gain <= slope * _LEVEL_RADIUS + blur or length <= 1e-8
