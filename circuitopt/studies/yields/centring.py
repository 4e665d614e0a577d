"""Move the nominal values so that more built circuits pass.

One set of drawn circuits is kept throughout, and each one's error is its worst. First the one-sided Huber
norm of those errors, shifted by a margin, is made small: every circuit near the limits pulls, and hopeless
ones cannot dominate. Then a smoothed count of the failures, Σ 1/(1 + exp(−e/τ)), is, since only passing
counts in the end. The margin, Huber's threshold and τ are fractions of the errors' spread. The search ends
once every circuit passes safely: to go on would gain nothing, and may cost a goal.

Where simulations are dear, the circuits are simulated only once a round. Within a round each one's errors
are taken to be the nominal errors plus the offsets that it showed, so a trial costs one simulation a corner.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from circuitopt.problem.space import Space
from circuitopt.solvers.gradient.solver import NormSolver
from circuitopt.solvers.interface import Halt, Search, Stop
from circuitopt.solvers.norms import Norm
from circuitopt.studies.yields.scoring import ERROR, Factory

Worst = Callable[[np.ndarray], np.ndarray | None]

_ROUNDS_WHEN_DEAR = 3
_STEPS = 14
# Centring moves a design by a few tolerances, which is far less than its variables' ranges.
_SCALE = 0.1
_MARGIN, _THRESHOLD, _SMOOTHING, _SAFE = 0.5, 0.5, 0.2, 1.5


@dataclass(frozen=True, eq=False)
class Centring:
    """`free` marks the variables that may move. `report` is told of every set of circuits simulated."""

    factory: Factory
    draws: np.ndarray
    free: np.ndarray
    report: Callable[[], None]

    def run(self, start: np.ndarray) -> np.ndarray:
        if self.factory.cheap:
            return self._improved(self._worst, start)
        values, (worst, predicted) = start, self._offset_model(start)
        for _ in range(_ROUNDS_WHEN_DEAR):
            if predicted is None or _is_safe(worst):
                break
            trial = self._improved(predicted, values)
            trial_worst, trial_predicted = self._offset_model(trial)
            if _badness(trial_worst, _spread(worst)) >= _badness(worst, _spread(worst)):
                break
            values, worst, predicted = trial, trial_worst, trial_predicted
        return values

    def _improved(self, worst: Worst, start: np.ndarray) -> np.ndarray:
        source = _Source(self.factory.setup.space, self.free, worst, start)
        point = source.start
        for smooth_count in (False, True):
            errors = source.worst_at(point)
            if errors is None or _is_safe(errors):
                break
            source.transform = _smoothed_failures if smooth_count else _shifted
            source.spread = _spread(errors)
            norm = Norm("l2") if smooth_count else Norm("huber", _THRESHOLD, one_sided=True)
            search = Search(source, norm, point, np.zeros(len(point)), np.ones(len(point)), acceptable=0.0)
            outcome = NormSolver(iterations=_STEPS, tolerance=2e-3, scale=_SCALE, radius=0.5).run(search)
            if outcome.stop is Stop.INTERRUPTED:
                raise Halt(outcome.stop)
            point = outcome.x
        return source.values(point)

    def _worst(self, values: np.ndarray) -> np.ndarray | None:
        scores = self.factory.scores(self.factory.setup.space.named(values), self.draws)
        self.report()
        return _filled(scores[..., ERROR].max(axis=1))

    def _offset_model(self, values: np.ndarray) -> tuple[np.ndarray, Worst | None]:
        """Each circuit's worst error at these values, and a prediction of it for others."""
        typical = np.full((1, self.draws.shape[1]), 0.5)
        errors = self._all_errors(values, np.concatenate([typical, self.draws]))
        offsets = errors[1:] - errors[0]

        def predicted(trial: np.ndarray) -> np.ndarray | None:
            nominal = self._all_errors(trial, typical)
            return _filled((nominal + offsets).max(axis=1)) if nominal.size == offsets.shape[1] else None

        worst = _filled(errors[1:].max(axis=1))
        usable = worst is not None and np.isfinite(errors[0]).all()
        return np.full(len(self.draws), np.inf) if worst is None else worst, predicted if usable else None

    def _all_errors(self, values: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Every error at every corner, a row for each circuit; NaN where one did not simulate."""
        factory, blocks = self.factory, []
        for task, model in zip(
            factory.observing, factory.models(factory.setup.space.named(values)), strict=True
        ):
            found = {row: factory.errors(vector) for row, vector in factory.simulated(task, model, draws)}
            block = np.full((len(draws), max(map(len, found.values()), default=1)), np.nan)
            for row, errors in found.items():
                block[row, : len(errors)] = errors
            blocks.append(block)
        self.report()
        return np.hstack(blocks)


class _Source:
    """The circuits' transformed worst errors, by the free variables' positions."""

    has_jacobian = False
    remaining = sys.maxsize

    def __init__(self, space: Space, free: np.ndarray, worst: Worst, start: np.ndarray) -> None:
        self._space = space
        self._free = free
        self._worst = worst
        self._base = start
        self._known: dict[bytes, np.ndarray | None] = {}
        self.start = self._space.positions(start)[self._free]
        self.transform = _shifted
        self.spread = 1.0
        self._is_done = False

    def values(self, point: np.ndarray) -> np.ndarray:
        return self._space.moved(self._base, self._free, point)

    def worst_at(self, point: np.ndarray) -> np.ndarray | None:
        if (key := point.tobytes()) not in self._known:
            self._known[key] = self._worst(self.values(point))
        return self._known[key]

    def errors(self, points: np.ndarray) -> list[np.ndarray | None]:
        if self._is_done:
            raise Halt(Stop.TARGET_REACHED)
        found = [self.worst_at(point) for point in points]
        self._is_done = any(each is not None and _is_safe(each) for each in found)
        return [None if each is None else self.transform(each / self.spread) for each in found]

    def jacobian(self, point: np.ndarray) -> None:
        return None


def _shifted(errors: np.ndarray) -> np.ndarray:
    return errors + _MARGIN


def _smoothed_failures(errors: np.ndarray) -> np.ndarray:
    """Their squares add up to the smoothed count."""
    return np.sqrt(expit(errors / _SMOOTHING))


def _is_safe(errors: np.ndarray) -> bool:
    return bool(errors.max() <= -_SAFE * _spread(errors))


def _badness(errors: np.ndarray, spread: float) -> float:
    """The smoothed count of failures; where all fail alike, the typical error still tells designs apart."""
    return float(expit(errors / (_SMOOTHING * spread)).sum() + 1e-3 * np.median(errors) / spread)


def _spread(errors: np.ndarray) -> float:
    return float(np.subtract(*np.percentile(errors, [84, 16]))) / 2 or 1e-6


def _filled(worst: np.ndarray) -> np.ndarray | None:
    """A circuit that does not simulate fails by as much as any does."""
    failed = np.isnan(worst)
    return None if failed.all() else np.where(failed, np.abs(worst[~failed]).max(), worst)
