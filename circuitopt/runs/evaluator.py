"""The one place through which every evaluation passes: counted, cached, recorded and within budget."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from circuitopt.models.interface import Failure
from circuitopt.solvers.interface import Halt, Stop


class Task(Protocol):
    """A picklable function from points to vectors of numbers, such as a design's errors at one corner."""

    @property
    def label(self) -> str:
        """Tells this task's points from those of the run's other tasks, in the cache and the journal."""

    @property
    def cheap(self) -> bool:
        """Whether points are quick and best computed many at a time."""

    def __call__(self, points: np.ndarray) -> Sequence[np.ndarray | Failure]: ...


class Evaluation(NamedTuple):
    label: str
    point: np.ndarray
    outcome: np.ndarray | Failure


class Evaluator:
    """`watch` sees each new evaluation, in the order asked for, and may end the run by raising `Halt`."""

    def __init__(self, budget: int | None = None, watch: Callable[[Evaluation], None] | None = None) -> None:
        self.budget = sys.maxsize if budget is None else budget
        self.watch = watch
        self.history: list[Evaluation] = []
        self.spent = 0
        self.failed = 0
        self.replayed = 0
        self._cache: dict[tuple[str, bytes], np.ndarray | Failure] = {}

    @property
    def remaining(self) -> int:
        return self.budget - self.spent

    def evaluate(self, work: Sequence[tuple[Task, np.ndarray]]) -> list[np.ndarray | Failure]:
        """The outcome of each (task, point), as one parallel batch.

        If the budget ends within the batch, only the leading outcomes come back; if none can, `Halt`.
        """
        outcomes = []
        for task, point in work:
            key = (task.label, (point + 0.0).tobytes())
            if key not in self._cache:
                if self.remaining <= 0:
                    break
                [outcome] = self.stream(task, point[None])
                self._cache[key] = outcome
                self.history.append(Evaluation(task.label, point.copy(), outcome))
                if self.watch:
                    self.watch(self.history[-1])
            outcomes.append(self._cache[key])
        if work and not outcomes:
            raise Halt(Stop.BUDGET_SPENT)
        return outcomes

    def stream(self, task: Task, points: np.ndarray) -> Iterator[np.ndarray | Failure]:
        """Outcomes in order for points that will not be asked for again: counted, but not kept in memory."""
        for outcome in task(points):
            self.spent += 1
            self.failed += isinstance(outcome, Failure)
            yield outcome


@dataclass(frozen=True)
class TaskSource:
    """One task, as the `ErrorSource` that solvers see."""

    evaluator: Evaluator
    task: Task
    derivatives: Callable[[np.ndarray], np.ndarray | None] | None = None

    @property
    def has_jacobian(self) -> bool:
        return self.derivatives is not None

    @property
    def remaining(self) -> int:
        return self.evaluator.remaining

    def errors(self, points: np.ndarray) -> list[np.ndarray | None]:
        outcomes = self.evaluator.evaluate([(self.task, point) for point in points])
        return [
            None if isinstance(each, Failure) or not np.isfinite(each).all() else each for each in outcomes
        ]

    def jacobian(self, point: np.ndarray) -> np.ndarray | None:
        matrix = self.derivatives(point) if self.derivatives else None
        return matrix if matrix is not None and np.isfinite(matrix).all() else None
