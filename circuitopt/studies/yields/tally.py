"""The count of a yield run, in memory that does not grow with it, and each part's share of the spread."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtri

from circuitopt.studies.yields.sampling import SEQUENCES, interval
from circuitopt.studies.yields.scoring import ERROR, PLACE, VALUE

_KEPT = 10_000
_KEPT_NUMBERS = 5_000_000


class Tally:
    """Counts every circuit, and keeps the draws and scores of the first few thousand."""

    def __init__(self, specs: int, columns: int) -> None:
        self.failures = np.zeros(specs, int)
        self.unsimulated = 0
        self.draws = np.empty((0, columns))
        self.scores = np.empty((0, specs, 3))
        self._passes = np.zeros(SEQUENCES, int)
        self._counts = np.zeros(SEQUENCES, int)
        self._room = min(_KEPT, _KEPT_NUMBERS // columns)

    @property
    def samples(self) -> int:
        return int(self._counts.sum())

    @property
    def share(self) -> float:
        return int(self._passes.sum()) / max(self.samples, 1)

    @property
    def interval(self) -> tuple[float, float]:
        return interval(self._passes, self._counts)

    def values(self, spec: int) -> np.ndarray:
        """The spec's worst value in each of the kept circuits where it exists."""
        values = self.scores[:, spec, VALUE]
        return values[np.isfinite(values)]

    def add(self, draws: np.ndarray, scores: np.ndarray) -> None:
        errors = scores[..., ERROR]
        sequence = (self.samples + np.arange(len(draws))) % SEQUENCES
        self._counts += np.bincount(sequence, minlength=SEQUENCES)
        self._passes += np.bincount(sequence[(errors <= 0).all(axis=1)], minlength=SEQUENCES)
        self.failures += (errors > 0).sum(axis=0)
        simulated = ~np.isnan(errors).any(axis=1)
        self.unsimulated += int((~simulated).sum())
        if (room := self._room - len(self.draws)) > 0:
            self.draws = np.concatenate([self.draws, draws[simulated][:room]])
            self.scores = np.concatenate([self.scores, scores[simulated][:room]])

    def contributions(self, spec: int, labels: Sequence[str], normal: np.ndarray) -> dict[str, float]:
        """Each label's share of the variance of the spec's worst error; empty if the samples are too few.

        The worst error is a greatest of many, and so far from linear in the parts. But among the circuits
        whose worst point is the same, it nearly is: the shares are those of linear fits within such groups.
        """
        deviates = np.where(normal, ndtri(self.draws), (self.draws - 0.5) * 12**0.5)
        errors, places = self.scores[:, spec, ERROR], self.scores[:, spec, PLACE]
        fewest = 2 * len(labels) + 10
        groups = [places == place for place in np.unique(places) if (places == place).sum() >= fewest]
        if sum(group.sum() for group in groups) < len(errors) / 2:
            groups = [np.ones(len(errors), bool)] if len(errors) >= fewest else []
        variances = np.zeros(len(labels))
        for group in groups:
            terms = np.column_stack([deviates[group], np.ones(group.sum())])
            slopes = np.linalg.lstsq(terms, errors[group] - errors[group][0], rcond=None)[0][:-1]
            variances += group.sum() * slopes**2
        if not variances.sum() > 0:
            return {}
        shares = dict.fromkeys(labels, 0.0)
        for label, variance in zip(labels, variances, strict=True):
            shares[label] += float(variance / variances.sum())
        return dict(sorted(shares.items(), key=lambda item: -item[1]))
