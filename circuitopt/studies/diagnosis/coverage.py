"""What a set of probes can tell before any board is read, and what to add to it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from circuitopt.errors import InputError, located
from circuitopt.studies.diagnosis.advice import Option, Outlook, every_node, usual_frequencies
from circuitopt.studies.diagnosis.bench import Bench
from circuitopt.studies.diagnosis.findings import Addition, Coverage
from circuitopt.studies.diagnosis.fitting import Case, Trial
from circuitopt.studies.diagnosis.probes import Point, Probes
from circuitopt.studies.diagnosis.screening import sweep
from circuitopt.studies.diagnosis.testability import Sight
from circuitopt.units import engineering

_MOST_ADDITIONS = 4
_LARGEST_DRIFT = 3.0
_WORTH_ADDING = 0.02
_WIDE_BAND = np.logspace(0, 9, 19).tolist()


def planned_points(probes: Probes, texts: Sequence[str], frequencies: Sequence[float]) -> list[Point]:
    """Each probe, or else every node: at DC if a source is on, and at the frequencies if there are any."""
    model = probes.model
    sources = (each for each in model.circuit.elements if each.kind in ("V", "I"))
    biased = any(each.waveform or model.circuit.number(each.value or 0.0) for each in sources)
    if frequencies and not probes.signal_sources:
        raise InputError(
            "No source has an AC amplitude. Give one, such as --set V1.ac=1.", model.circuit.file
        )
    swept = not biased or any(each.kind == "ac" for each in model.analyses.values())
    points = []
    for text in texts or every_node(probes):
        with located(None, subject=f"--probe {text}"):
            probes.check_names(text)
            steady = probes.points(text, 0.0) if biased or not probes.points(text, 1.0) else []
            chosen = frequencies or (usual_frequencies(probes, _WIDE_BAND) if swept or not steady else [])
            found = steady + [point for each in chosen for point in probes.points(text, each)]
            if not found:
                probes.quantity(text, bool(chosen))
                raise InputError("No source drives the circuit. Turn one on, such as with --set V1=1.")
        points += found
    return points


def coverage_of(bench: Bench, noise: np.ndarray, outlook: Outlook | None = None) -> Coverage:
    """With an `outlook`, it also says what to add."""
    sight, names = Sight.of(bench, noise), bench.parts.columns
    only_broken: dict[str, list[str]] = {}
    case = Case(bench, bench.nominal.values, noise)
    for trial in sweep(case, [Trial((), bench.parts.healthy)], sight.untestable) if sight.untestable else ():
        (fault,) = trial.faults
        if not fault.scale:
            only_broken.setdefault(names[fault.part], []).append(fault.kind)
    drifts = sight.least_drifts(bench.parts.spread)
    return Coverage(
        list(dict.fromkeys(point.quantity.text for point in bench.points)),
        [[names[part] for part in group] for group in sight.groups],
        [names[part] for part in sight.untestable],
        only_broken,
        {names[part]: float(np.expm1(min(drifts[part], 20))) for part in sight.testable},
        _additions(bench, noise, sight, outlook) if outlook and outlook.options else [],
    )


def _additions(bench: Bench, noise: np.ndarray, sight: Sight, outlook: Outlook) -> list[Addition]:
    """Those that leave the fewest suspects hidden; among equals, those that show the smallest drifts."""

    def merit(each: Sight) -> tuple[int, int, float]:
        drifts = np.minimum(each.least_drifts(bench.parts.spread), _LARGEST_DRIFT)
        return len(each.hidden), len(each.twins), float(np.log(drifts).mean())

    present, rated = merit(sight), []
    for option, other in zip(outlook.options, outlook.sights(sight, noise), strict=True):
        rating = merit(other)
        if rating[:2] < present[:2] or rating[2] < present[2] - _WORTH_ADDING:
            rated.append((rating, option, sorted(sight.hidden - other.hidden)))
    rated.sort(key=lambda each: each[0])
    nodes = [each for each in rated if each[1].sort == "node"][: _MOST_ADDITIONS - 1]
    chosen = nodes + [each for each in rated if each[1].sort != "node"][:1]
    return [
        Addition(_described(option), [bench.parts.columns[part] for part in revealed])
        for _, option, revealed in sorted(chosen, key=lambda each: each[0])
    ]


def _described(option: Option) -> str:
    if option.sort == "frequency":
        return f"the same probes at {engineering(option.points[0].frequency, 'Hz')}"
    return option.name if option.sort == "node" else f"the same probes with {option.name}"
