"""Keeps score of a design run: the best design at all corners, and when the specs first held."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from circuitopt.models.interface import Failure
from circuitopt.problem.error_functions import ErrorFunction
from circuitopt.problem.space import Space
from circuitopt.runs.evaluator import Evaluation
from circuitopt.solvers.interface import Halt, Stop

Outcomes = Sequence[np.ndarray | Failure]


@dataclass(frozen=True, eq=False)
class Design:
    """Values that were simulated at every corner. Of two designs, the one of lower `rank` is better."""

    values: np.ndarray
    outcomes: Outcomes
    worst_error: float
    rank: tuple[float, float]

    @property
    def met(self) -> bool:
        return self.worst_error <= 0


class Ledger:
    """The evaluator's watcher. It goes by the problem's own specs, whatever a stage is pursuing.

    `best` has every discrete variable on one of its choices; `best_relaxed` need not.
    """

    def __init__(
        self, space: Space, errors: ErrorFunction, corners: Sequence[str], stop_when_met: bool
    ) -> None:
        self.space = space
        self.errors = errors
        self.best: Design | None = None
        self.best_relaxed: Design | None = None
        self.first_met_at: int | None = None
        self.first_failure: Failure | None = None
        self.worst_errors: list[float] = []
        self.improvements: list[tuple[int, float]] = []
        self._corners = corners
        self._stop_when_met = stop_when_met
        self._goals: ErrorFunction | None = None
        self._partial: dict[bytes, dict[str, np.ndarray | Failure]] = {}
        self._successes = 0
        self._patience = 30 + 10 * len(space.names)

    def record(self, evaluation: Evaluation) -> None:
        outcome = evaluation.outcome
        if isinstance(outcome, Failure):
            self.first_failure = self.first_failure or outcome
        else:
            self._successes += 1
        worst = _worst(self.errors, [outcome])
        self.worst_errors.append(worst)
        if not self._successes and len(self.worst_errors) >= self._patience:
            raise Halt(Stop.NOTHING_VALID)
        if len(self._corners) == 1:
            self._consider(evaluation.point, [outcome], worst)
            return
        seen = self._partial.setdefault(evaluation.point.tobytes(), {})
        seen[evaluation.label] = outcome
        if len(seen) == len(self._corners):
            outcomes = [seen[corner] for corner in self._corners]
            self._consider(evaluation.point, outcomes, _worst(self.errors, outcomes))

    def design(self, values: np.ndarray, outcomes: Outcomes, worst: float | None = None) -> Design:
        worst = _worst(self.errors, outcomes) if worst is None else worst
        second = _worst(self._goals, outcomes) if self._goals and worst <= 0 else worst
        return Design(values, outcomes, worst, (max(worst, 0), second))

    def rank_by(self, goals: ErrorFunction) -> None:
        """From now on, designs that meet the specs are better by these errors and not by their margin."""
        self._goals = goals
        self.best, self.best_relaxed = (
            each and self.design(each.values, each.outcomes) for each in (self.best, self.best_relaxed)
        )

    def _consider(self, values: np.ndarray, outcomes: Outcomes, worst: float) -> None:
        if all(isinstance(outcome, Failure) for outcome in outcomes):
            return
        design = self.design(values, outcomes, worst)
        if self.best_relaxed is None or design.rank < self.best_relaxed.rank:
            self.best_relaxed = design
        if (self.best is not None and design.rank >= self.best.rank) or not self.space.allows(values):
            return
        self.best = design
        self.improvements.append((len(self.worst_errors), worst))
        if design.met and self.first_met_at is None:
            self.first_met_at = len(self.worst_errors)
            if self._stop_when_met:
                raise Halt(Stop.TARGET_REACHED)


def _worst(errors: ErrorFunction, outcomes: Outcomes) -> float:
    return max(math.inf if isinstance(each, Failure) else errors.worst(each) for each in outcomes)
