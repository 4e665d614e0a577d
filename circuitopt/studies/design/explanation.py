"""What limits a design, in sentences."""

from __future__ import annotations

from circuitopt.problem.setup import Setup
from circuitopt.studies.design.ledger import Ledger
from circuitopt.studies.design.limiting import Limiting, LimitingBound, LimitingSpec
from circuitopt.studies.specs.assessment import Assessment
from circuitopt.studies.specs.tables import shown
from circuitopt.units import engineering

_MOST_LINES = 5
_SLIGHT_INFLUENCE = 0.01
_NOTABLE_ERROR = 1e-3


def explanation(setup: Setup, ledger: Ledger, assessment: Assessment, limiting: Limiting) -> list[str]:
    return [
        *_rounding_lines(ledger, limiting),
        *(_spec_line(setup, limiting, each) for each in limiting.specs[:_MOST_LINES]),
        *(_bound_line(setup, limiting, each) for each in limiting.bounds[:_MOST_LINES]),
        *_neglect_lines(assessment, limiting),
        *_influence_lines(limiting),
    ]


def _rounding_lines(ledger: Ledger, limiting: Limiting) -> list[str]:
    """The multipliers belong to the continuous optimum, and know nothing of what real parts cost."""
    best, relaxed = ledger.best, ledger.best_relaxed
    if best is None or relaxed is None or ledger.space.allows(relaxed.values):
        return []
    if relaxed.met and not best.met:
        return ["The series or steps: without them the specs are met. Allow finer ones."]
    if limiting.objective == Limiting.objective and best.worst_error > relaxed.worst_error + _NOTABLE_ERROR:
        return [f"The series or steps: without them the worst error is {relaxed.worst_error:.2g}."]
    return []


def _spec_line(setup: Setup, limiting: Limiting, spec: LimitingSpec) -> str:
    requirement = next(each for each in setup.requirements if each.name == spec.name)
    amount = float(f"{0.01 / requirement.limits[0].weight:.1g}")
    place = f" at {spec.corner}" if len(setup.corners) > 1 else ""
    gain = _gain(setup, limiting, spec.gain_per_unit * amount)
    return f"{spec.name}{place} ({spec.share:.0%}): relaxing it by {shown(amount, requirement.unit)} {gain}."


def _bound_line(setup: Setup, limiting: Limiting, bound: LimitingBound) -> str:
    variable = setup.space.ranges[setup.space.names.index(bound.name)]
    amount = 0.1 * (
        abs(bound.value) if variable.logarithmic or variable.low > 0 else variable.high - variable.low
    )
    wider = engineering(bound.value + (amount if bound.bound == "max" else -amount), variable.unit, 3)
    gain = _gain(setup, limiting, bound.gain_per_unit * amount)
    return f"{bound.name} is at its {bound.bound}: allowing {wider} {gain}."


def _gain(setup: Setup, limiting: Limiting, gain: float) -> str:
    if limiting.objective == Limiting.objective:
        return f"would lower the worst error by about {gain:.2g}"
    unit = next(each.unit for each in setup.requirements if each.name == limiting.objective)
    return f"would improve {limiting.objective} by about {shown(float(f'{gain:.2g}'), unit)}"


def _neglect_lines(assessment: Assessment, limiting: Limiting) -> list[str]:
    """Minimax gives up any spec, however easy, for the least gain on the worst."""
    if not limiting.specs:
        return []
    held = {each.name for each in limiting.specs}
    neglected = [
        each.requirement.name
        for each in assessment.standings
        if 0 < each.error < assessment.worst_error / 2 and each.requirement.name not in held
    ]
    if not neglected:
        return []
    return [f"{', '.join(neglected)}: missed by far less, so relax {limiting.specs[0].name} first."]


def _influence_lines(limiting: Limiting) -> list[str]:
    ranked = sorted(limiting.influence, key=lambda name: -limiting.influence[name])
    if len(ranked) < 2:
        return []
    slight = [name for name in ranked if limiting.influence[name] < _SLIGHT_INFLUENCE]
    strong = [name for name in ranked[: min(3, len(ranked) - 1)] if name not in slight]
    hardly = f" Hardly at all: {', '.join(slight[-8:])}." if slight else ""
    return [f"Variables that matter most: {', '.join(strong)}.{hardly}"]
