"""Where to look for a mistake in the readings, when no hypothesis explains them."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from circuitopt.studies.diagnosis.fitting import Case, Fit, redundancy
from circuitopt.studies.diagnosis.probes import Quantity, Settings
from circuitopt.studies.diagnosis.screening import distances

_MOST_READINGS, _MOST_SWAPS, _MOST_PROBES = 3, 2, 100


def worst_readings(case: Case, fit: Fit) -> list[str]:
    """Those that the others foretell least well, the worst first."""
    strays = fit.state - case.parts.healthy
    strays[[fault.column for fault in fit.faults]] = 0
    left, freedom = redundancy(fit.slopes, fit.residuals + fit.slopes @ strays, fit.widths)
    order = np.argsort(-np.abs(left) / np.sqrt(freedom), kind="stable")
    return [str(case.bench.points[place]) for place in order[:_MOST_READINGS]]


def likely_swaps(case: Case) -> list[tuple[list[str], Case]]:
    """Pairs of probes whose exchange brings the board nearer to the nominal one, and the cases that gives."""
    places: dict[Quantity, dict[tuple[float, Settings], int]] = {}
    for place, point in enumerate(case.bench.points):
        places.setdefault(point.quantity, {})[point.frequency, point.settings] = place
    nominal, found = case.bench.nominal.values, []
    present = distances(case, nominal)
    for first, second in combinations(list(places)[:_MOST_PROBES], 2):
        order = np.arange(len(case.values))
        for row in places[first].keys() & places[second].keys() if first.unit == second.unit else ():
            order[places[first][row]], order[places[second][row]] = places[second][row], places[first][row]
        exchanged = Case(case.bench, case.values[order], case.noise[order])
        if (distance := distances(exchanged, nominal)) < present:
            found.append((distance, [first.text, second.text], exchanged))
    return [each[1:] for each in sorted(found, key=lambda each: each[0])[:_MOST_SWAPS]]
