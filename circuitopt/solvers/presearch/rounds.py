"""Rounds of presearch, each of which ends with descents from the best neighbourhoods not yet visited."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from circuitopt.solvers.interface import Halt, Stop
from circuitopt.solvers.local import LocalStrategy, Minimum
from circuitopt.solvers.presearch.explorers import Explorer, Variations
from circuitopt.solvers.survey import Survey

# A round that finds a new minimum, though no better one, uses up this little patience: there may be many
# more.
_NEW_MINIMUM = 0.25
_MOST_CANDIDATES = 200


class Rounds:
    def __init__(self, survey: Survey, explorer: Explorer, local: LocalStrategy) -> None:
        self.survey, self.explorer, self.local = survey, explorer, local
        self.minima: list[Minimum] = []
        self._variations = Variations(survey)
        self._starts: list[np.ndarray] = []

    def run(self, samples: int, neighbourhoods: int, patience: float) -> None:
        """Until the survey is content, or `patience` rounds in a row have found only known minima."""
        wasted = 0.0
        while wasted < patience and not self.survey.content:
            known = [minimum.value for minimum in self.minima]
            self._round(max(min(samples, self.survey.remaining // 3), self.survey.size + 1), neighbourhoods)
            found = [minimum.value for minimum in self.minima[len(known) :] if minimum.value < math.inf]
            new = [value for value in found if not any(self.alike(value, other) for other in known)]
            if not new:
                wasted += 1
            else:
                wasted = 0 if min(new) < min(known, default=math.inf) else wasted + _NEW_MINIMUM

    def _round(self, samples: int, neighbourhoods: int) -> None:
        survey = self.survey
        self.explorer.sample(samples)
        for _ in range(neighbourhoods):
            self.descend()
            if survey.content:
                break
        if survey.size > 2 and survey.count and not survey.content:
            self._variations.sample(samples // 2)
        if survey.best_value < self.local.best.value:
            self._scout(survey.best_point)
        self.local.finish()

    def descend(self) -> None:
        """From the best neighbourhood that is left, if there is one."""
        if (start := self._next_start()) is not None:
            self._scout(start)

    def _scout(self, start: np.ndarray) -> None:
        self._starts.append(start)
        self.minima.append(self.local.scout(start, min(self._spacing() / 2, 0.2)))

    def alike(self, value: float, other: float) -> bool:
        """Whether two descents ended at the same height, as far as their precision and the noise can tell."""
        if math.inf in (value, other):
            return False
        usual = [each for each in self.explorer.values if each < math.inf] or [other]
        relief = float(np.quantile(usual, 0.1)) - self.survey.best_value
        noise = self.local.noise
        blur = 4 * noise.deviation * min(abs(other) / noise.size, 1) if noise and noise.size else 0.0
        return abs(value - other) <= max(1e-4 * abs(other), 1e-6 * relief, blur)

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Note what was found. A budget that ends in a vain look elsewhere does not undo a convergence."""
        survey, local = self.survey, self.local
        try:
            yield
        except Halt as halt:
            settled = local.best.stop is Stop.CONVERGED and self.alike(survey.best_value, local.best.value)
            short = math.isfinite(survey.search.acceptable) and not survey.content
            if halt.stop is not Stop.BUDGET_SPENT or short or not settled:
                raise
            survey.notes.append("The budget ran out while it looked for a better minimum.")
        finally:
            if self.explorer.points:
                self._report()

    def _report(self) -> None:
        minima = sorted((each for each in self.minima if each.value < math.inf), key=lambda each: each.value)
        sampled = len(self.explorer.points) + len(self._variations.points)
        heights = [each.value for each in minima]
        distinct = len(heights[:1]) + sum(not self.alike(*pair) for pair in itertools.pairwise(heights))
        self.survey.notes.append(
            f"A presearch of {sampled} points led to {len(self._starts)} "
            f"descent{'s' * (len(self._starts) != 1)}; in all it saw {distinct} "
            f"{'minimum' if distinct == 1 else 'minima of different heights'}."
        )
        self.survey.details["minima"] = [(self.survey.unscaled(each.point), each.value) for each in minima]

    def _spacing(self) -> float:
        """Of as many points on an even grid."""
        return len(self.explorer.points) ** (-1 / self.survey.size)

    def _next_start(self) -> np.ndarray | None:
        """The lowest point that is below its neighbours; failing that, the lowest far from all descents."""
        size = self.survey.size
        points = np.array([*self.explorer.points, *(minimum.point for minimum in self.minima)])
        values = np.array([*self.explorer.values, *(minimum.value for minimum in self.minima)])
        visited = np.array([*self._starts, *(minimum.point for minimum in self.minima)]).reshape(-1, size)
        fallback = None
        for index in np.argsort(self.explorer.values, kind="stable")[: _MOST_CANDIDATES + len(visited)]:
            point = points[index]
            clearance = np.linalg.norm(visited - point, axis=1).min(initial=math.inf)
            if values[index] == math.inf or clearance < 1e-3:
                continue
            neighbours = np.argsort(np.linalg.norm(points - point, axis=1))[: min(size, 3) + 2]
            if values[neighbours].min() >= values[index]:
                return point
            if fallback is None and clearance > self._spacing():
                fallback = point
        return fallback
