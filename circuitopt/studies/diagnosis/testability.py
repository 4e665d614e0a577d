"""What a set of readings can never tell: the parts it does not see, and those it sees alike.

Suspects whose columns of sensitivities are parallel form an ambiguity group. Rows are scaled to unit length
first, so that the angle between columns owes nothing to units or to a reading that dwarfs the others.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from circuitopt.studies.diagnosis.bench import Bench
from circuitopt.studies.diagnosis.fitting import whiten

_FAINTEST = 0.3
"""A part is not seen if a factor of e in its value moves the readings by less noise than this."""
_WIDEST_ANGLE = 1e-3
_CLEAR = 4.0


@dataclass(frozen=True, eq=False)
class Sight:
    """`slopes` is (reading, column), at the nominal board and in units of the noise."""

    slopes: np.ndarray
    suspects: int

    @classmethod
    def of(cls, bench: Bench, noise: np.ndarray) -> Sight:
        return cls(bench.nominal.slopes / noise[:, None], bench.parts.suspects)

    @cached_property
    def testable(self) -> np.ndarray:
        return np.flatnonzero(np.linalg.norm(self.slopes[:, : self.suspects], axis=0) > _FAINTEST)

    @property
    def untestable(self) -> list[int]:
        return np.setdiff1d(np.arange(self.suspects), self.testable).tolist()

    @cached_property
    def twins(self) -> np.ndarray:
        """The pairs (pair, 2) of testable suspects that look alike."""
        slopes = self.slopes[:, self.testable]
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True)
        rows = slopes / np.maximum(lengths, 1 / _WIDEST_ANGLE**0.5)
        columns = rows / np.linalg.norm(rows, axis=0)
        return self.testable[np.argwhere(np.triu((columns.T @ columns) ** 2 > 1 - _WIDEST_ANGLE**2, 1))]

    @cached_property
    def groups(self) -> list[list[int]]:
        if not len(self.twins):
            return []
        import networkx

        return sorted(
            sorted(each) for each in networkx.connected_components(networkx.Graph(self.twins.tolist()))
        )

    @cached_property
    def hidden(self) -> set[int]:
        """The suspects that could drift without being named."""
        return {*self.untestable, *self.twins.ravel().tolist()}

    def least_drifts(self, spread: np.ndarray) -> np.ndarray:
        """The log drift of each suspect that stands clear of the noise and of all parts' tolerances."""
        white = whiten(self.slopes, np.zeros(len(self.slopes)), spread).slopes[:, : self.suspects]
        return _CLEAR / np.maximum(np.linalg.norm(white, axis=0), 1e-12)
