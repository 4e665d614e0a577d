"""The search for a board's most probable hypotheses.

Screening proposes and fitting decides: first at the nominal board, then at each fit that takes the lead,
until no proposal comes near the best. If that leaves the readings unexplained, or rests on a gross fault,
the best smaller hypotheses are each tried with one more gross fault.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from circuitopt.errors import SimulatorError
from circuitopt.studies.diagnosis.fitting import FALSE_ALARMS, Case, Fit, Hypothesis, Trial, fit_all
from circuitopt.studies.diagnosis.screening import Screening, is_gross, screen, sweep

_WINDOW = 5.0
"""Proposals this far below the best, in log probability, keep their linear estimate and get no fit."""
_BATCH, _ROUNDS = 16, 8
_FIRST_SWEPT, _ALL_SWEPT = 4, 40
_PARENTS, _CHILDREN = 8, 10
_LEAST_PROBABILITY, _LEAST_LISTED = 1e-4, 5


class Ranked(NamedTuple):
    """A set of parts, in all the ways that they can fail. `fit` is the likeliest way, if one was fitted."""

    members: tuple[int, ...]
    probability: float
    fit: Fit | None


class Ranking:
    """`testable` are the suspects whose drift would show in the readings."""

    def __init__(self, case: Case, testable: np.ndarray, most_faults: int) -> None:
        self.case, self._testable, self._most = case, testable, most_faults
        self._fits: dict[Hypothesis, Fit] = {}
        self._tried: set[Hypothesis] = set()
        self._screenings: dict[Hypothesis, Screening] = {}

    @property
    def best(self) -> Fit:
        return max(self._fits.values(), key=lambda fit: fit.score)

    def search(self) -> None:
        case, healthy = self.case, self.case.parts.healthy
        first = screen(case, self._nominal(), self._testable, self._most)
        suspects = self._worth_sweeping(first)
        swept = sweep(case, (), healthy, suspects) if self._most else []
        proposals = [Trial((), healthy), *self._proposals(first)]
        proposed = {trial.faults for trial in proposals}
        self.fit([*proposals, *(each for each in swept[:_FIRST_SWEPT] if each.faults not in proposed)])
        if not self._fits:
            raise SimulatorError("No simulation came near these readings. Check them against the netlist.")
        self._follow()
        if self._is_in_doubt():
            self.fit(swept[: _ALL_SWEPT if case.bench.exact else _BATCH])
            self._follow()
        for size in range(1, self._most):
            if not self.explains(self.best) or (len(self.best.faults) > 1 and self._is_in_doubt()):
                self._deepen(size, suspects)

    def fit(self, trials: Sequence[Trial]) -> None:
        if not trials:
            return
        self._tried.update(trial.faults for trial in trials)
        for fit in fit_all(self.case, trials, self.best.misfit if self._fits else math.inf):
            if fit.faults not in self._fits or fit.score > self._fits[fit.faults].score + 1e-3:
                self._fits[fit.faults] = fit
                self._screenings.pop(fit.faults, None)

    def explains(self, fit: Fit) -> bool:
        """Whether the misfit is one of chance, with no part or reading that stands out from the rest."""
        case = self.case
        healthy = np.ones(len(fit.state), bool)
        healthy[[fault.column for fault in fit.faults]] = False
        offsets = (fit.state - case.parts.healthy)[healthy]
        # Parts that all lie at the ends of their tolerances are improbable, but they are not faulty.
        allowed = (np.abs(np.expm1(offsets)) <= 1.25 * case.parts.tolerances[healthy]).all()
        if (fit.residuals @ fit.residuals if allowed else fit.misfit) > case.misfit_limit:
            return False
        known = np.maximum(fit.widths**2 - fit.variances, 1e-2 * fit.widths**2 + 1e-30)[healthy]
        squares = np.concatenate([fit.residuals**2, [] if allowed else offsets**2 / known])
        return bool(squares.max() <= chdtri(1, FALSE_ALARMS / (len(fit.state) + len(fit.residuals))))

    def ranked(self, always: tuple[int, ...] | None = None) -> list[Ranked]:
        """The most probable first, without the negligible ones other than `always`."""
        best = self.best
        weights: dict[tuple[int, ...], float] = {}
        for fit in self._fits.values():
            weights[fit.members] = weights.get(fit.members, 0.0) + math.exp(fit.score - best.score)
        weights = self._estimated(best) | weights
        order = sorted(weights, key=lambda members: (-round(weights[members], 9), members))
        least = _LEAST_PROBABILITY * sum(weights.values())
        listed = [
            members
            for place, members in enumerate(order)
            if place < _LEAST_LISTED or weights[members] >= least or members == always
        ]
        total = sum(weights[members] for members in listed)
        return [Ranked(members, weights[members] / total, self.likeliest(members)) for members in listed]

    def likeliest(self, members: tuple[int, ...]) -> Fit | None:
        fits = (fit for fit in self._fits.values() if fit.members == members)
        return max(fits, key=lambda fit: fit.score, default=None)

    def _nominal(self) -> Fit:
        case = self.case
        values, slopes = case.bench.nominal
        local = (
            slopes / case.noise[:, None],
            case.residuals(values),
            case.parts.spread,
            case.parts.spread**2,
        )
        return Fit((), case.parts.healthy, -math.inf, math.inf, *local)

    def _worth_sweeping(self, screening: Screening) -> list[int]:
        """In a large circuit: the best by screening, and those whose defects screening cannot see."""
        parts = self.case.parts
        if parts.suspects <= _ALL_SWEPT:
            return list(range(parts.suspects))
        leading = list(dict.fromkeys(part for chosen in screening.sets for part in chosen))
        return sorted({*leading[:_CHILDREN], *parts.defects})

    def _is_in_doubt(self) -> bool:
        best = self.best
        return any(is_gross(best, fault) for fault in best.faults) or not self.explains(best)

    def _screening(self, anchor: Fit) -> Screening:
        if anchor.faults not in self._screenings:
            self._screenings[anchor.faults] = screen(self.case, anchor, self._testable, self._most)
        return self._screenings[anchor.faults]

    def _proposals(self, screening: Screening, count: int = _BATCH) -> list[Trial]:
        near = range(int(np.count_nonzero(screening.gains >= screening.gains[0] - _WINDOW)))
        new = [index for index in near if screening.faults(self.case, index) not in self._tried]
        return [
            screening.trial(self.case, index) for index in new if screening.sets[index] or screening.kept
        ][:count]

    def _follow(self) -> None:
        for _ in range(_ROUNDS if self.case.bench.exact else _ROUNDS // 2):
            best = self.best
            leading = [fit for fit in self._fits.values() if fit.score >= best.score - _WINDOW]
            trials = self._untried([*self._proposals(self._screening(best)), *self._broken(leading)])
            if not trials:
                return
            self.fit(trials[: 2 * _BATCH])

    def _broken(self, fits: Iterable[Fit]) -> Iterable[Trial]:
        """These hypotheses with a drift that may be endless taken to its end."""
        parts, exact = self.case.parts, self.case.bench.exact
        for fit in fits:
            for fault in fit.faults:
                size = fit.state[fault.column]
                if (
                    fault.kind != "drift"
                    or abs(size) < 0.5
                    or abs(size) + 4 * fit.variances[fault.column] ** 0.5 < 3
                ):
                    continue
                kind = "open" if size * parts.members[fault.part].opens > 0 else "short"
                for other in parts.breakages(fault.part, exact):
                    if other.kind == kind and not other.scale:
                        start = np.where(np.arange(len(fit.state)) == fault.column, 0.0, fit.state)
                        yield Trial(tuple(other if each == fault else each for each in fit.faults), start)

    def _deepen(self, size: int, suspects: Sequence[int]) -> None:
        best, exact = self.best, self.case.bench.exact
        smaller = sorted(
            (fit for fit in self._fits.values() if len(fit.faults) == size), key=lambda fit: -fit.score
        )
        anchors = smaller[: _PARENTS if exact else _PARENTS // 2]
        trials = [trial for fit in anchors for trial in self._proposals(self._screening(fit), _CHILDREN // 2)]
        parents = {fit.faults: fit.state for fit in anchors}
        if len(best.faults) == size + 1:
            parents |= {
                tuple(each for each in best.faults if each != fault): best.state for fault in best.faults
            }
        for faults, state in parents.items():
            trials += sweep(self.case, faults, state, suspects)[: _CHILDREN if exact else _CHILDREN // 3]
        self.fit(trials)
        self._follow()

    def _untried(self, trials: Iterable[Trial]) -> list[Trial]:
        return list({trial.faults: trial for trial in trials if trial.faults not in self._tried}.values())

    def _estimated(self, best: Fit) -> dict[tuple[int, ...], float]:
        """The probabilities, relative to the best, that its linear model gives to the sets around it."""
        screening = self._screening(best)
        kept = tuple(fault.part for fault in screening.kept)
        own = tuple(part for part in best.members if part not in kept)
        if own not in screening.sets:
            return {}
        # Only a fit can take the lead.
        ratios = np.exp(np.minimum(screening.gains - screening.gains[screening.sets.index(own)], -1.0))
        count = max(_LEAST_LISTED, int(np.count_nonzero(ratios > _LEAST_PROBABILITY)))
        return {
            tuple(sorted(kept + chosen)): float(ratio)
            for chosen, ratio in zip(screening.sets[:count], ratios, strict=False)
        }
