"""The diagnosis of one board: the unit of work that is sent to the workers."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from circuitopt.errors import CircuitoptError
from circuitopt.studies.diagnosis.advice import Outlook
from circuitopt.studies.diagnosis.bench import Bench
from circuitopt.studies.diagnosis.findings import BoardDiagnosis, Explanation, FaultyPart, NextReading
from circuitopt.studies.diagnosis.fitting import Case, Fit, Trial
from circuitopt.studies.diagnosis.mistakes import likely_swaps, worst_readings
from circuitopt.studies.diagnosis.noise import IGNORED, Stated, evident_noise, stated_sigmas, usable_noise
from circuitopt.studies.diagnosis.parts import Fault, Kind, Part, Parts
from circuitopt.studies.diagnosis.probes import Point, Probes, sizes
from circuitopt.studies.diagnosis.ranking import Ranked, Ranking
from circuitopt.studies.diagnosis.readings import Board

SURE = 0.95
_LEADING, _LEAST_RIVAL = 5, 0.01
_MOST_BENCHES = 16
_NEXT_TO_NOTHING = 0.01
_AS_GOOD_AS_BROKEN = math.log(100)


class Diagnosed(NamedTuple):
    """`noisier` is set if the readings proved noisier than their digits; `error` if there is no diagnosis."""

    diagnosis: BoardDiagnosis
    noisier: bool = False
    error: CircuitoptError | None = None


@dataclass(eq=False)
class Diagnoser:
    """Boards that were read alike share a bench, which each process prepares for itself."""

    parts: Parts
    probes: Probes
    stated: Sequence[Stated]
    method: str
    most_faults: int
    offered: Sequence[str]
    _benches: dict[tuple[Point, ...], Bench] = field(default_factory=dict)
    _outlooks: dict[Bench, Outlook] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_benches": {}, "_outlooks": {}}

    def __call__(self, board: Board) -> Diagnosed:
        try:
            if board.error:
                raise board.error
            return self._diagnose(board)
        except CircuitoptError as error:
            return Diagnosed(BoardDiagnosis(board.name, error=str(error)), error=error)

    def case(self, board: Board) -> tuple[Case, np.ndarray]:
        """The case, and which of its readings have no stated noise."""
        points = tuple(reading.point for reading in board.readings)
        if points not in self._benches:
            if len(self._benches) == _MOST_BENCHES:
                self._outlooks.pop(self._benches.pop(next(iter(self._benches))), None)
            self._benches[points] = Bench(self.parts, points)
        bench = self._benches[points]
        bench.check()
        values, resolutions = np.array([(each.value, each.resolution) for each in board.readings]).T
        # A bare 0 tells nothing of the meter's digits, and means far less than the healthy board gives.
        zero = (values == 0) & (resolutions >= 1) & ~bench.logarithmic
        resolutions[zero] = _NEXT_TO_NOTHING * sizes(bench.units, bench.nominal.values)[zero]
        sigmas = stated_sigmas(self.stated, points, values)
        inferred = np.isnan(sigmas)
        # Rounding adds its own share to a stated noise.
        sigmas = np.where(inferred, resolutions, np.hypot(sigmas, resolutions / math.sqrt(12)))
        return Case(bench, values, usable_noise(bench, values, sigmas)), inferred

    def _diagnose(self, board: Board) -> Diagnosed:
        case, inferred = self.case(board)
        ranking = self._searched(case)
        noise = evident_noise(case, first := ranking.best, inferred)
        if noise is None:
            ranking.persist()
            noise = None if ranking.best is first else evident_noise(case, ranking.best, inferred)
        if noise is not None:
            ranking = self._searched(replace(case, noise=noise))
            ranking.persist()
        report = self._by_ranking if self.method == "ranking" else self._by_norm
        return Diagnosed(report(board.name, ranking), noise is not None)

    def _searched(self, case: Case) -> Ranking:
        ranking = Ranking(case, self.most_faults)
        ranking.search()
        return ranking

    def _by_ranking(self, name: str, ranking: Ranking) -> BoardDiagnosis:
        ranked, parts = ranking.ranked(), self.parts
        fit = ranked[0].fit or ranking.best
        faults = [_faulty_part(parts, fault, fit) for fault in fit.faults]
        deviations = np.expm1(fit.state[: parts.suspects]).tolist()
        explained = ranking.explains(fit)
        return BoardDiagnosis(
            name,
            faults,
            dict(zip(parts.columns, deviations, strict=False))
            | {each.element: each.estimate / each.nominal - 1 for each in faults},
            [self._explanation(each) for each in ranked],
            explained,
            self._next_readings(ranking.case, ranked) if explained else [],
            [] if explained else worst_readings(ranking.case, fit),
            [] if explained else self._swapped(ranking.case),
            _noise_by_probe(ranking.case),
        )

    def _by_norm(self, name: str, ranking: Ranking) -> BoardDiagnosis:
        """The norm names the parts, and the ranking says how probable it is that they are the right ones."""
        from circuitopt.studies.diagnosis.norm_fit import fit_norm

        case, parts = ranking.case, self.parts
        deviations = fit_norm(case.bench, case.values, self.method)
        beyond = np.abs(deviations) > np.maximum(2 * parts.tolerances[: len(deviations)], 1e-3)
        members = tuple(np.flatnonzero(beyond[: parts.suspects]).tolist())
        state = np.append(np.log1p(deviations), parts.healthy[len(deviations) :])
        ranking.fit([Trial(tuple(map(parts.drift, members)), state)])
        own = next(
            (each for each in ranking.ranked(members) if each.members == members), Ranked(members, 0, None)
        )
        faulty = [(parts.members[part], float(state[part])) for part in members]
        return BoardDiagnosis(
            name,
            [
                FaultyPart(part.name, part.nominal, part.nominal * math.exp(x), _kind(part, x))
                for part, x in faulty
            ],
            dict(zip(parts.columns, deviations[: parts.suspects].tolist(), strict=False)),
            [self._explanation(own)],
            own.fit is not None and ranking.explains(own.fit),
            noise=_noise_by_probe(case),
        )

    def _swapped(self, case: Case) -> list[str]:
        """Two probes whose readings, exchanged, are explained."""
        for pair, exchanged in likely_swaps(case):
            ranking = self._searched(exchanged)
            if ranking.explains(ranking.best):
                return pair
        return []

    def _explanation(self, ranked: Ranked) -> Explanation:
        return Explanation([self.parts.columns[part] for part in ranked.members], ranked.probability)

    def _next_readings(self, case: Case, ranked: Sequence[Ranked]) -> list[NextReading]:
        leading = []
        for each in ranked[:_LEADING]:
            if each.fit is None or each.probability < _LEAST_RIVAL:
                break
            leading.append((each.fit, each.probability))
        if ranked[0].probability >= SURE or len(leading) < 2:
            return []
        if case.bench not in self._outlooks:
            self._outlooks[case.bench] = Outlook(case.bench, self.probes, self.offered)
        outlook = self._outlooks[case.bench]
        fits, weights = zip(*leading, strict=True)
        return [
            NextReading(
                point.quantity.text,
                point.frequency or None,
                dict(point.settings),
                point.quantity.unit,
                share,
                expected.tolist(),
                str(point),
            )
            for _, point, share, expected in (
                outlook.separations(fits, weights, case.noise) if outlook.options else ()
            )
        ]


def _faulty_part(parts: Parts, fault: Fault, fit: Fit) -> FaultyPart:
    part, size = parts.members[fault.part], float(fit.state[fault.column])
    if fault.kind == "drift":
        reach = 1.96 * math.sqrt(fit.variances[fault.column])
        low, high = sorted(part.nominal * math.exp(size + side * reach) for side in (-1, 1))
        return FaultyPart(
            part.name, part.nominal, part.nominal * math.exp(size), _kind(part, size), (low, high)
        )
    estimate = part.nominal * 1e9 ** (part.opens if fault.kind == "open" else -part.opens)
    resistance = math.exp(size if fault.kind == "open" else -size) if fault.scale else None
    return FaultyPart(part.name, part.nominal, estimate, fault.kind, resistance=resistance)


def _kind(part: Part, size: float) -> Kind:
    if abs(size * part.opens) < _AS_GOOD_AS_BROKEN:
        return "drift"
    return "open" if size * part.opens > 0 else "short"


def _noise_by_probe(case: Case) -> dict[str, float]:
    noise: dict[str, float] = {}
    for point, sigma in zip(case.bench.points, case.noise.tolist(), strict=True):
        if sigma != IGNORED:
            noise[point.quantity.text] = max(sigma, noise.get(point.quantity.text, 0.0))
    return noise
