"""Simulate built circuits at every corner, and keep of each only how it stands against each spec."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from circuitopt.models.interface import Failure, Model
from circuitopt.problem.error_functions import ErrorFunction
from circuitopt.problem.observations import Observing
from circuitopt.problem.setup import Setup
from circuitopt.problem.spread import Spread
from circuitopt.runs.evaluator import Evaluator, Task

# A score has these three numbers for each spec with limits.
ERROR, VALUE, PLACE = range(3)


@dataclass(frozen=True, eq=False)
class Scoring:
    """A task that gives each spec's worst error, its value there, and which of its errors that is."""

    observing: Observing
    errors: ErrorFunction

    @property
    def label(self) -> str:
        return f"{self.observing.label}, scored"

    @property
    def cheap(self) -> bool:
        return self.observing.cheap

    def __call__(self, points: np.ndarray) -> list[np.ndarray | Failure]:
        outcomes = self.observing(points)
        alike: dict[int, list[int]] = {}
        for row, outcome in enumerate(outcomes):
            if not isinstance(outcome, Failure):
                alike.setdefault(len(outcome), []).append(row)
        for rows in alike.values():
            for row, score in zip(rows, self._scores(np.array([outcomes[row] for row in rows])), strict=True):
                outcomes[row] = score
        return outcomes

    def _scores(self, vectors: np.ndarray) -> np.ndarray:
        errors, layout, every = self.errors(vectors), self.errors.rows(vectors[0]), np.arange(len(vectors))
        scores = np.empty((len(vectors), len(self.errors.requirements), 3))
        for number in range(len(self.errors.requirements)):
            first, end = np.searchsorted(layout.requirement, [number, number + 1])
            place = first + errors[:, first:end].argmax(axis=1)
            exists = vectors[every, layout.shortfall[place]] == 0
            values = np.where(exists, vectors[every, layout.value[place]], np.nan)
            scores[:, number] = np.column_stack([errors[every, place], values, place])
        return scores.reshape(len(vectors), -1)


class Factory:
    """Builds circuits around a design, and tests them. `first_failure` is the first that did not simulate."""

    def __init__(self, setup: Setup, spread: Spread, evaluator: Evaluator) -> None:
        self.setup = setup
        self.spread = spread
        self.evaluator = evaluator
        self.requirements = [each for each in setup.requirements if each.limits]
        self.first_failure: Failure | None = None
        observations = [each for requirement in self.requirements for each in requirement.observations]
        self.errors = ErrorFunction(self.requirements, observations)
        self.observing = [
            Observing.prepare(each.name, each.model, spread.names, observations) for each in setup.corners
        ]
        self._scoring = [Scoring(each, self.errors) for each in self.observing]
        self._positive = spread.must_be_positive(setup.model)

    @property
    def cheap(self) -> bool:
        return self.observing[0].cheap

    def models(self, design: Mapping[str, float]) -> list[Model]:
        """For each corner."""
        return [corner.model.with_values(design) for corner in self.setup.corners]

    def scores(self, design: Mapping[str, float], draws: np.ndarray) -> np.ndarray:
        """Shape (circuits, specs, 3), at each spec's worst corner; NaN for one that did not simulate."""
        by_corner = np.full((len(self._scoring), len(draws), len(self.requirements), 3), np.nan)
        for corner, (task, model) in enumerate(zip(self._scoring, self.models(design), strict=True)):
            flat = by_corner[corner].reshape(len(draws), -1)
            for row, outcome in self.simulated(task, model, draws):
                flat[row] = outcome
        # argmax takes a NaN for the greatest, so a circuit that fails to simulate anywhere has failed.
        worst = by_corner[..., ERROR].argmax(axis=0)
        scores = np.take_along_axis(by_corner, worst[None, :, :, None], axis=0)[0]
        scores[..., PLACE] = scores[..., PLACE] * len(self._scoring) + worst
        return scores

    def simulated(self, task: Task, model: Model, draws: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """The row and the outcome of each circuit that simulates."""
        values = self.spread.values(model, draws)
        buildable = (values[:, self._positive] > 0).all(axis=1)
        if not buildable.all():
            self.first_failure = self.first_failure or Failure("A part came out negative.")
        rows: Sequence[int] = np.flatnonzero(buildable).tolist()
        for outcome, row in zip(self.evaluator.stream(task, values[buildable]), rows, strict=True):
            if isinstance(outcome, Failure):
                self.first_failure = self.first_failure or outcome
            else:
                yield row, outcome
