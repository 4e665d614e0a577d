"""A search in scaled coordinates, with a memory of every point: what derivative-free methods work on.

The coordinates are z = (x − start) / scale over the variables that are free to move, so the start is the
origin. A variable's scale is its range; without two bounds it is the size of its start, or 1 at zero.
Methods that follow one another on one survey build their models from each other's points.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from circuitopt.solvers.interface import Halt, Method, Outcome, Search, Stop


class _AllowanceSpent(Halt):
    """Ends one phase of a search, and not the search."""


class Survey:
    """`points`, `errors` and `values` hold the points that succeeded, oldest first."""

    def __init__(self, search: Search) -> None:
        self.search = search
        self.norm = search.norm
        self.rng = np.random.default_rng(search.seed)
        self.free = search.lower < search.upper
        self._origin = np.clip(search.start, search.lower, search.upper).astype(float)
        start, lower, upper = (each[self.free] for each in (self._origin, search.lower, search.upper))
        self.boxed = np.isfinite(upper - lower)
        self.scale = np.where(self.boxed, upper - lower, np.where(start == 0, 1.0, np.abs(start)))
        self.lower, self.upper = (lower - start) / self.scale, (upper - start) / self.scale
        self.size = len(start)
        self.start = np.zeros(self.size)
        self.count = 0
        self.failures: list[np.ndarray] = []
        self.notes: list[str] = []
        self.details: dict[str, object] = {}
        self._rows: dict[bytes, int | None] = {}
        self._table = np.empty((0, 0))
        self._best = -1
        self._best_x = self._origin
        self._limit = math.inf
        self._halt: Halt | None = None

    @property
    def values(self) -> np.ndarray:
        return self._table[: self.count, :1].ravel()

    @property
    def points(self) -> np.ndarray:
        return self._table[: self.count, 1 : 1 + self.size].reshape(self.count, self.size)

    @property
    def errors(self) -> np.ndarray:
        return self._table[: self.count, 1 + self.size :]

    @property
    def best_point(self) -> np.ndarray:
        """The start, until a point succeeds."""
        return self.points[self._best].copy() if self.count else self.start

    @property
    def best_value(self) -> float:
        return float(self._table[self._best, 0]) if self.count else math.inf

    @property
    def content(self) -> bool:
        return self.best_value <= self.search.acceptable

    @property
    def spent(self) -> int:
        return len(self._rows)

    @property
    def remaining(self) -> int:
        return int(min(self.search.source.remaining, self._limit - self.spent))

    def clip(self, points: np.ndarray) -> np.ndarray:
        return np.minimum(np.maximum(points, self.lower), self.upper)

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Whether each point is within the bounds, give or take rounding."""
        return ((points >= self.lower - 1e-14) & (points <= self.upper + 1e-14)).all(axis=-1)

    def unscaled(self, points: np.ndarray) -> np.ndarray:
        """The caller's coordinates: exactly the start at the origin, and exactly a bound on one."""
        lower, upper = self.search.lower[self.free], self.search.upper[self.free]
        moved = np.minimum(np.maximum(self._origin[self.free] + points * self.scale, lower), upper)
        full = np.tile(self._origin, (*points.shape[:-1], 1))
        full[..., self.free] = np.where(
            points <= self.lower, lower, np.where(points >= self.upper, upper, moved)
        )
        return full

    def scaled(self, x: np.ndarray) -> np.ndarray:
        return (x - self._origin)[..., self.free] / self.scale

    def evaluate(self, points: np.ndarray) -> np.ndarray:
        """The norm at each row, as one batch; infinite where it failed. Raises `Halt` if the budget ends."""
        rows = self._look_up(self.unscaled(points))
        if len(rows) < len(points):
            self._look_up(self.unscaled(points[len(rows) :]))
        return np.array([math.inf if row is None else self._table[row, 0] for row in rows])

    def value(self, point: np.ndarray) -> float:
        return float(self.evaluate(point[None])[0])

    def row(self, point: np.ndarray) -> int | None:
        """Where a point stands in `points`, evaluating it if it is new; None if it failed."""
        return self._look_up(self.unscaled(point[None]))[0]

    def is_new(self, point: np.ndarray) -> bool:
        return _key(self.unscaled(point)) not in self._rows

    @contextmanager
    def allowance(self, evaluations: float) -> Iterator[None]:
        """Leave the block once it has spent this many evaluations."""
        outer = self._limit
        self._limit = min(outer, self.spent + evaluations)
        try:
            yield
        except _AllowanceSpent:
            if self.spent >= outer:
                raise
        finally:
            self._limit = outer

    def hand_to(self, method: Method, start: np.ndarray) -> Outcome:
        """Run another method from `start`, and remember the points it evaluates."""
        x = self._best_x if self.count and np.array_equal(start, self.best_point) else self.unscaled(start)
        outcome = method.run(replace(self.search, source=_Recorded(self), start=x.copy()))
        if self._halt:
            raise self._halt
        if outcome.stop is Stop.INTERRUPTED:
            raise Halt(outcome.stop)
        return outcome

    def outcome(self, stop: Stop) -> Outcome:
        if not self.count and stop is not Stop.INTERRUPTED:
            stop = Stop.NOTHING_VALID
        errors = self.errors[self._best].copy() if self.count else None
        return Outcome(self._best_x.copy(), errors, self.best_value, stop, tuple(self.notes), self.details)

    def _look_up(self, xs: np.ndarray) -> list[int | None]:
        """The rows of the leading points that the budget covers; `Halt` if it covers none."""
        keys = [_key(x) for x in xs]
        new = {key: x for key, x in zip(keys, xs, strict=True) if key not in self._rows}
        if new and self.spent < self._limit:
            self._fetch(list(new.values())[: int(min(len(new), self._limit - self.spent))], keys[0])
        rows = []
        for key in keys:
            if key not in self._rows:
                break
            rows.append(self._rows[key])
        if keys and not rows:
            raise _AllowanceSpent(Stop.BUDGET_SPENT)
        return rows

    def _fetch(self, xs: list[np.ndarray], first: bytes) -> None:
        try:
            if self._halt:
                raise self._halt
            results = self.search.source.errors(np.array(xs))
        except Halt as halt:
            self._halt = halt
            if first in self._rows and halt.stop is Stop.BUDGET_SPENT:
                return
            raise
        for x, errors in zip(xs, results, strict=False):
            self._remember(x, errors)

    def _remember(self, x: np.ndarray, errors: np.ndarray | None) -> None:
        with np.errstate(over="ignore"):
            value = math.inf if errors is None else self.norm(errors)
        if errors is None or not math.isfinite(value):
            self._rows[_key(x)] = None
            self.failures.append(self.scaled(x))
            return
        if self.count == len(self._table):
            self._table = np.resize(self._table, (2 * self.count + 64, 1 + self.size + len(errors)))
        self._table[self.count] = np.concatenate([[value], self.scaled(x), errors])
        if value < self.best_value:
            self._best, self._best_x = self.count, x.copy()
        self._rows[_key(x)] = self.count
        self.count += 1


def _key(x: np.ndarray) -> bytes:
    return (x + 0.0).tobytes()


@dataclass(frozen=True)
class _Recorded:
    """The survey's source, in the caller's coordinates, as another method sees it."""

    survey: Survey

    @property
    def has_jacobian(self) -> bool:
        return self.survey.search.source.has_jacobian

    @property
    def remaining(self) -> int:
        return self.survey.remaining

    def errors(self, points: np.ndarray) -> list[np.ndarray | None]:
        rows = self.survey._look_up(points)
        return [None if row is None else self.survey.errors[row].copy() for row in rows]

    def jacobian(self, point: np.ndarray) -> np.ndarray | None:
        return self.survey.search.source.jacobian(point)


class SurveyMethod:
    """A `Method` that works on a survey, and can therefore carry on from where another stopped."""

    def run(self, search: Search) -> Outcome:
        survey = Survey(search)
        try:
            if survey.size:
                return survey.outcome(self.explore(survey, survey.start))
            survey.value(survey.start)
            return survey.outcome(Stop.CONVERGED)
        except Halt as halt:
            return survey.outcome(halt.stop)

    def explore(self, survey: Survey, start: np.ndarray) -> Stop:
        """Search from `start`, in the survey's coordinates, until done or until `Halt` is raised."""
        raise NotImplementedError
