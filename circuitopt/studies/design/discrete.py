"""Choose values for variables with a `series` or a `step`, starting from the best design without them.

Rounding each part alone often breaks the specs, so neighbouring values are searched together. Around a
centre, a linear model of the errors ranks many combinations, letting the continuous variables make up for
each as far as least squares can. The most promising are simulated, the continuous variables of the best are
optimized again, and the search moves on from the best combination that it has not yet explored.

With many variables there are too many combinations for that. A *dive* then gives a good centre: it fixes the
coarsest variables first, and lets all the others adjust before it fixes the next.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from circuitopt.solvers.gradient.recipe import LocalRecipe
from circuitopt.studies.design.corners import pursue
from circuitopt.studies.design.workbench import Aim, DesignSource, Workbench

_COMBINATIONS = 20_000
_DIVE_STEPS = 10
_DIFFERENCE_STEP = 1e-3
# Errors this far below the worst are left out when the continuous variables make up for a rounding.
_NEAR_WORST = 0.25


class _Effort(NamedTuple):
    simulated: int
    reoptimized: int
    patience: int


_WHEN_CHEAP, _WHEN_DEAR = _Effort(600, 3, 3), _Effort(8, 1, 2)


class _Candidate(NamedTuple):
    worst: float
    values: np.ndarray
    errors: np.ndarray


def choose_discrete_values(bench: Workbench, aim: Aim) -> None:
    """Leave the best design with allowed values in the ledger."""
    assert bench.ledger.best_relaxed is not None
    relaxed, spent = bench.ledger.best_relaxed.values, bench.evaluator.spent
    corners = bench.solved[-1].corners if bench.solved else [0]
    aim = replace(aim, method=LocalRecipe(), free=bench.space.movable, acceptable=np.inf)
    search = _NeighbourSearch(bench, aim, list(corners), np.random.default_rng(bench.seed))
    try:
        bench.at_every_corner(bench.space.snapped(relaxed))
        search.explore(relaxed)
        best = bench.ledger.best
        if bench.tasks[0].cheap or not (best and best.met):
            search.explore(_dive(bench, aim, relaxed))
    finally:
        used = bench.evaluator.spent - spent
        bench.notes.append(
            f"Searched the allowed values around the continuous optimum: {used:,} simulations."
        )


def _dive(bench: Workbench, aim: Aim, values: np.ndarray) -> np.ndarray:
    space = bench.space
    counts = {
        index: len(each.choices)
        for index, each in enumerate(space.ranges)
        if each.choices is not None and space.movable[index]
    }
    if not counts:
        return values
    free = aim.free.copy()
    coarsest_first = sorted(counts, key=lambda index: counts[index])
    for fixed in np.array_split(coarsest_first, min(len(counts), _DIVE_STEPS)):
        free[fixed] = False
        values = np.where(free, values, space.snapped(values))
        values = pursue(bench, replace(aim, free=free.copy()), values)
    return values


@dataclass
class _NeighbourSearch:
    bench: Workbench
    aim: Aim
    corners: list[int]
    random: np.random.Generator

    def __post_init__(self) -> None:
        self._effort = _WHEN_CHEAP if self.bench.tasks[0].cheap else _WHEN_DEAR
        self._discrete = self.bench.space.discrete
        self._continuous = self.aim.free & ~self._discrete
        self._tried: set[bytes] = set()
        self._slopes: np.ndarray | None = None

    def explore(self, start: np.ndarray) -> None:
        waiting, failures, best = self._simulated([start]), 0, np.inf
        while waiting and failures < self._effort.patience:
            found = self._around(waiting.pop(0))
            failures = 0 if found and found[0].worst < best - 1e-6 else failures + 1
            best = min(best, found[0].worst) if found else best
            waiting = sorted([*waiting, *found], key=lambda each: each.worst)[: self._effort.patience]

    def _around(self, centre: _Candidate) -> list[_Candidate]:
        found = self._simulated(self._promising(centre))
        for place, candidate in enumerate(found[: self._effort.reoptimized]):
            values = pursue(self.bench, replace(self.aim, free=self._continuous), candidate.values)
            found[place] = next(iter(self._simulated([values])), candidate)
        return sorted(found, key=lambda each: each.worst)

    def _simulated(self, designs: list[np.ndarray]) -> list[_Candidate]:
        if not designs:
            return []
        source = DesignSource(self.bench, self.aim, designs[0], self.corners)
        all_errors = zip(designs, source.errors_of(designs), strict=False)
        found = [
            _Candidate(errors.max(), values, errors) for values, errors in all_errors if errors is not None
        ]
        return sorted(found, key=lambda each: each.worst)

    def _promising(self, centre: _Candidate) -> list[np.ndarray]:
        space, jacobian = self.bench.space, self._jacobian(centre)
        designs = self._combinations(centre.values)
        origin = space.positions(centre.values)
        moves = space.positions(designs) - origin
        if self._continuous.any():
            near = jacobian[centre.errors >= centre.worst - _NEAR_WORST * max(1, abs(centre.worst))]
            made_up = -moves @ (np.linalg.pinv(near[:, self._continuous], rcond=1e-2) @ near).T
            positions = np.clip(origin[self._continuous] + made_up, 0, 1)
            moves[:, self._continuous] = positions - origin[self._continuous]
            designs = np.where(self._continuous, space.values(origin + moves), designs)
        predicted = np.concatenate(
            [(centre.errors + block @ jacobian.T).max(axis=1) for block in np.array_split(moves, 20)]
        )
        chosen = []
        for values in designs[np.argsort(predicted, kind="stable")]:
            if (key := values[self._discrete].tobytes()) not in self._tried:
                self._tried.add(key)
                chosen.append(values)
                if len(chosen) == self._effort.simulated:
                    break
        return chosen

    def _combinations(self, centre: np.ndarray) -> np.ndarray:
        """Each discrete variable at a choice next to its value: all the ways, or a sample of them."""
        options = []
        for each, value in zip(self.bench.space.ranges, centre, strict=True):
            choices = np.array([value]) if each.choices is None else each.choices
            below, above = np.searchsorted(choices, value, "left"), np.searchsorted(choices, value, "right")
            options.append(choices[max(below - 1, 0) : above + 1])
        if np.prod([float(len(each)) for each in options]) <= _COMBINATIONS:
            return np.array(list(itertools.product(*options)))
        drawn = np.column_stack([self.random.choice(each, _COMBINATIONS) for each in options])
        # Most samples change only a few variables, where the linear model is at its best.
        share = self.random.uniform(size=(_COMBINATIONS, 1)) ** 3 + 1 / len(options)
        return np.where(
            self.random.uniform(size=drawn.shape) < share, drawn, self.bench.space.snapped(centre)
        )

    def _jacobian(self, centre: _Candidate) -> np.ndarray:
        """By every variable's position: exact at each centre, or else by differences at the first."""
        free = self.aim.free
        source = DesignSource(self.bench, self.aim, centre.values, self.corners)
        slopes = source.jacobian(source.start) if source.has_jacobian else self._slopes
        if slopes is None:
            steps = np.where(source.start > 0.5, -_DIFFERENCE_STEP, _DIFFERENCE_STEP)
            slopes = np.zeros((len(centre.errors), len(steps)))
            nearby = source.errors(source.start + np.diag(steps)) if free.any() else []
            for column, errors in enumerate(nearby):
                slopes[:, column] = 0 if errors is None else (errors - centre.errors) / steps[column]
            self._slopes = slopes
        jacobian = np.zeros((len(centre.errors), len(free)))
        jacobian[:, free] = slopes
        return jacobian
