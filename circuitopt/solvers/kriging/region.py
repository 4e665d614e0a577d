"""A trust region shaped by the kriging model's metric.

Each step fits the model to the points nearest the centre, and proposes the point of the region whose errors
are best when each is taken two deviations on the hopeful side. That is the model's minimum where the model is
sure, and a point that teaches it something where it is not, so no separate steps are spent on geometry. The
metric and the nugget then take one step up the likelihood. The region shrinks slowly, and never far inside
the cloud of points, because a region that collapses onto a kink or into the noise cannot see the way on.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from circuitopt.solvers.surrogate import Ellipsoid, surrogate_minimum
from circuitopt.solvers.survey import Survey

if TYPE_CHECKING:
    from circuitopt.solvers.kriging.model import KrigingModel

_HOPE = 2.0
_LEARNING_RATE = 3.0
_LARGEST_STRETCH = 0.25
_SHRINKAGE = 0.9
_RETREAT = 0.7
# The median distance of the model's points from the centre, in correlation lengths, stays within this range.
_CLOUD = (0.25, 2.0)
_LEAST_RADIUS_IN_CLOUD = 0.5
_NUGGETS = (1e-11, 0.1)
_MOST_ELONGATION = 1e7
_PATIENCE = 12
_CLIFF = 1e6
# How far the candidates for a proposal stray from the model's minimum, in radii.
_STRAYS = np.geomspace(0.03, 1, 40)[:, None]


class Region:
    """Starts with these half-widths about the centre, and models the `seeds` and all later points.

    `hope` is the most that the last proposal might gain. Once `exhausted`, more steps would be wasted.
    """

    def __init__(
        self, survey: Survey, widths: np.ndarray, seeds: Sequence[np.ndarray], tolerance: float = 1e-10
    ) -> None:
        self._survey, self._tolerance = survey, tolerance
        self._seeds = np.array(sorted({row for row in map(survey.row, seeds) if row is not None}), dtype=int)
        self._since = survey.count
        self._metric, self._radius = np.diag(1 / (3 * widths)), 0.5
        self._nugget = 1e-5
        self._capacity = max(min(8 * survey.size + 16, 120), 2 * survey.size + 16)
        self._model: KrigingModel | None = None
        self._bests: list[float] = []
        self.exhausted = False
        self.hope = math.inf

    def propose(self, centre: np.ndarray) -> np.ndarray:
        """The next point to evaluate; a random one while there are too few for a model."""
        # Imported here because SciPy's linear algebra is slow to load, and most searches end without it.
        from circuitopt.solvers.kriging.model import KrigingModel

        survey = self._survey
        rows, cliffs = self._without_cliffs(self._nearest(centre))
        shunned = np.vstack([survey.points[cliffs], *survey.failures[-self._capacity :]])
        self._watch_progress(survey.values[rows])
        ellipsoid = Ellipsoid(centre, self._metric / self._radius, survey.lower, survey.upper)
        if len(rows) < survey.size + 2:
            return ellipsoid.within(centre + survey.rng.normal(size=(1, survey.size)) @ ellipsoid.axes)[0]
        self._model = KrigingModel(
            survey.points[rows], self._relevant(survey.errors[rows]), self._metric, self._nugget
        )
        point = surrogate_minimum(self._model, survey.norm, ellipsoid)
        for _ in range(2):
            offsets = (
                _STRAYS
                * survey.rng.normal(0, survey.size**-0.5, (len(_STRAYS), survey.size))
                @ ellipsoid.axes
            )
            candidates = np.vstack([point, ellipsoid.within(point + offsets)])
            point = self._most_hopeful(self._model, candidates, survey.points[rows], shunned)
        self.exhausted |= np.abs(ellipsoid.axes).max() < self._tolerance * (1 + np.abs(centre).max())
        return point

    def adapt(self, step: np.ndarray, gain: float) -> None:
        """Learn from the model behind the last proposal, and from its step's gain: −∞ if it failed."""
        if self._model is None:
            self._radius *= 1 if gain > -math.inf else _RETREAT
            return
        size = self._survey.size
        cloud = max(math.sqrt(_median((self._model.nodes**2).sum(axis=1))), 1e-8)
        if gain > 0:
            radius = max(
                self._radius * _SHRINKAGE ** (1 / size), 2 * float(np.linalg.norm(step @ self._metric))
            )
        elif gain > -math.inf:
            radius = max(self._radius * _SHRINKAGE ** (1 / math.sqrt(size)), _LEAST_RADIUS_IN_CLOUD * cloud)
        else:
            radius = self._radius * _RETREAT
        stretch, louder = self._model.likelihood_slopes()
        logs, directions = np.linalg.eigh(_LEARNING_RATE * stretch)
        logs /= max(1, np.abs(logs).max() / _LARGEST_STRETCH)
        zoom = min(max(math.exp(logs.mean()), _CLOUD[0] / cloud), _CLOUD[1] / cloud)
        reshaped = self._metric @ (directions * np.exp(logs - logs.mean())) @ directions.T
        self._metric = zoom * (reshaped if np.linalg.cond(reshaped) < _MOST_ELONGATION else self._metric)
        self._radius = zoom * radius
        nugget = self._model.nugget * math.exp(min(max(louder, -0.7), 0.7))
        self._nugget = min(max(nugget, _NUGGETS[0]), _NUGGETS[1])

    def _nearest(self, centre: np.ndarray) -> np.ndarray:
        """The rows to model, the centre's first."""
        survey = self._survey
        rows = np.append(self._seeds, np.arange(self._since, survey.count))
        distances = (((survey.points[rows] - centre) @ self._metric) ** 2).sum(axis=1)
        rows = rows[np.argsort(distances)[: self._capacity]]
        own = survey.row(centre)
        return np.append(own, rows[rows != own]) if own is not None else rows

    def _without_cliffs(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Set apart values such as 1e30, which are somebody's way of saying that a point failed."""
        rises = self._survey.values[rows] - self._survey.values[rows[0]]
        usual = np.sort(rises)[len(rows) // 4]
        cliff = (
            rises > _CLIFF * max(usual, abs(self._survey.values[rows[0]])) if usual > 0 else rises == np.inf
        )
        return rows[~cliff], rows[cliff]

    def _relevant(self, errors: np.ndarray) -> np.ndarray:
        """Without those that a one-sided norm is far from noticing, so that they do not shape the metric."""
        norm = self._survey.norm
        if not norm.one_sided:
            return errors
        noticed = errors[0].max() if norm.kind == "minimax" else min(errors[0].max(), 0)
        return errors[:, errors.max(axis=0) + np.ptp(errors, axis=0) >= noticed]

    def _watch_progress(self, values: np.ndarray) -> None:
        """Steady convergence gains about the spread of the model's values by the time they are renewed."""
        self._bests.append(float(values[0]))
        window = _PATIENCE * (self._survey.size + 1)
        spread = _median(values) - values[0]
        if len(self._bests) > window:
            gain = self._bests[-window] - self._bests[-1]
            self.exhausted |= gain <= max(0.1 * spread, 1e-13 * abs(values[0]))

    def _most_hopeful(
        self, model: KrigingModel, candidates: np.ndarray, modelled: np.ndarray, shunned: np.ndarray
    ) -> np.ndarray:
        survey = self._survey
        errors, deviations = model.errors_and_deviations(candidates)
        if survey.norm.one_sided:
            hopes = survey.norm.each(errors - _HOPE * deviations)
        else:
            hopes = survey.norm.each(np.maximum(np.abs(errors) - _HOPE * deviations, 0))
        if len(shunned):
            # The model knows nothing of failed points, so stay nearer to a success than to any of them.
            known = np.vstack([modelled, shunned])
            doomed = model.squared_distances(candidates, known).argmin(axis=1) >= len(modelled)
            hopes[doomed] += 2 * np.ptp(hopes)
        self.hope = survey.norm(model.errors(modelled[:1])[0]) - hopes.min()
        return candidates[hopes.argmin()]


def _median(values: np.ndarray) -> float:
    """The upper one, in a tenth of NumPy's time."""
    return float(np.sort(values)[len(values) // 2])
