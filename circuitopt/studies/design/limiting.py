"""Why a design cannot do better: the specs and bounds that hold it, from the solver's multipliers."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from circuitopt.models.interface import Failure
from circuitopt.problem.requirements import Requirement
from circuitopt.solvers.gradient.limits import Limits, limits_at
from circuitopt.solvers.interface import Halt, Stop
from circuitopt.solvers.norms import PLAIN_OBJECTIVE
from circuitopt.studies.design.workbench import DesignSource, Solved, Workbench

_NOTABLE_SHARE = 0.005


@dataclass(frozen=True)
class LimitingSpec:
    """Relaxing the limit by one of the measure's units improves the objective by `gain_per_unit`."""

    name: str
    corner: str
    share: float
    gain_per_unit: float


@dataclass(frozen=True)
class LimitingBound:
    """Moving the bound out by one of the variable's units improves the objective by `gain_per_unit`."""

    name: str
    bound: str
    value: float
    gain_per_unit: float


@dataclass(frozen=True)
class Limiting:
    """The `objective` is the worst error, or else the name of the goal. All figures are first-order.

    `influence` is how strongly each variable moves the limiting specs over its range, the strongest being 1.
    """

    objective: str = "worst error"
    specs: list[LimitingSpec] = field(default_factory=list)
    bounds: list[LimitingBound] = field(default_factory=list)
    influence: dict[str, float] = field(default_factory=dict)
    no_effect: list[str] = field(default_factory=list)


def find_limiting(bench: Workbench) -> Limiting:
    """From the last search that moved the most variables. It costs no simulation."""
    latest_first = bench.solved[::-1]
    for solved in sorted(latest_first, key=lambda each: -each.aim.free.sum()):
        jacobian = _jacobian(bench, solved)
        if jacobian is not None and solved.outcome.errors is not None:
            box = np.zeros(jacobian.shape[1]), np.ones(jacobian.shape[1])
            limits = limits_at(PLAIN_OBJECTIVE, solved.outcome.errors, jacobian, solved.outcome.x, *box)
            return _explained(bench, solved, limits)
    return Limiting()


def _jacobian(bench: Workbench, solved: Solved) -> np.ndarray | None:
    estimate = solved.outcome.details.get("jacobian")
    if isinstance(estimate, np.ndarray) or not bench.exact or solved.outcome.errors is None:
        return estimate if isinstance(estimate, np.ndarray) else None
    source = DesignSource(bench, solved.aim, solved.values, solved.corners)
    try:
        return source.jacobian(source.start)
    except Halt:
        return None


def _explained(bench: Workbench, solved: Solved, limits: Limits) -> Limiting:
    free = np.flatnonzero(solved.aim.free)
    names = [bench.space.names[index] for index in free]
    no_effect = [name for name, inert in zip(names, limits.inert, strict=True) if inert]
    settled = solved.outcome.stop in (Stop.CONVERGED, Stop.STALLED) or limits.stationary
    if not settled or solved.aim.norm.kind != "minimax":
        return Limiting(no_effect=no_effect)
    shares = _shares(bench, solved, limits.errors)
    goal_rows = solved.aim.errors.requirements[: solved.aim.goals]
    goals = [(each, share) for (each, _), share in shares.items() if each in goal_rows]
    # With a goal, its own rows tell how a change in the minimax value converts to the goal's unit.
    rate = (
        sum(share * each.limits[0].weight for each, share in goals if each is goals[0][0]) if goals else 1.0
    )
    held = {key: share for key, share in shares.items() if key[0] not in goal_rows}
    if not rate:
        return Limiting(no_effect=no_effect)
    specs = [
        LimitingSpec(each.name, corner, share / sum(held.values()), share * each.limits[0].weight / rate)
        for (each, corner), share in sorted(held.items(), key=lambda item: -item[1])
        if share > _NOTABLE_SHARE * sum(held.values())
    ]
    rates = bench.space.rates(solved.values)[free]
    bounds = [
        LimitingBound(
            name, "max" if pull > 0 else "min", float(value), float(abs(pull) / per_position / rate)
        )
        for name, pull, value, per_position in zip(
            names, limits.bounds, solved.values[free], rates, strict=True
        )
        if abs(pull) > 1e-3 * limits.influence.max()
    ]
    strongest = limits.influence.max()
    influence = dict(zip(names, (limits.influence / strongest).tolist(), strict=True)) if strongest else {}
    return Limiting(goals[0][0].name if goals else Limiting.objective, specs, bounds, influence, no_effect)


def _shares(
    bench: Workbench, solved: Solved, multipliers: np.ndarray
) -> dict[tuple[Requirement, str], float]:
    errors = solved.aim.errors
    vector = next(each.outcome for each in bench.evaluator.history if not isinstance(each.outcome, Failure))
    owners = errors.rows(vector).requirement
    return {
        (requirement, bench.tasks[corner].label): float(block[owners == number].sum())
        for corner, block in zip(solved.corners, np.split(multipliers, len(solved.corners)), strict=True)
        for number, requirement in enumerate(errors.requirements)
        if len(block) == len(owners)
    }
