"""Specs, checked against their model: what to observe, and the limits that it must keep."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from circuitopt.errors import InputError, suggestion
from circuitopt.measures import Measure, callable_measure, parse_measure
from circuitopt.models.interface import Model
from circuitopt.models.multiplexer.model import Multiplexer
from circuitopt.netlist.analysis import Analysis
from circuitopt.problem.analyses import fitting_analyses, named_analysis, with_probes
from circuitopt.problem.definition import Spec, keys_of
from circuitopt.problem.document import Origin, known_keys
from circuitopt.problem.multiplexer.specs import ChannelSpec
from circuitopt.problem.observations import Observation, complex_refusal
from circuitopt.problem.placement import Placement
from circuitopt.units import is_percentage, parse_quantity

_GOALS = {"minimize": 1, "minimise": 1, "maximize": -1, "maximise": -1}
_OBSERVED_KEYS = {"measure", "analysis", "over", "step", "at", "offsets"}


class Limit(NamedTuple):
    """Its error is `weight * side * (value - level)`: `side` is 1 for a max and -1 for a min."""

    level: float
    side: int
    weight: float


@dataclass(frozen=True, eq=False)
class Requirement:
    """`goal` is 1 to minimise, -1 to maximise and 0 for neither."""

    name: str
    spec: Spec
    observations: Sequence[Observation]
    limits: Sequence[Limit]
    goal: int
    goal_weight: float

    @property
    def unit(self) -> str:
        first = self.observations[0]
        return first.measure.unit(first.analysis.kind)


def build_requirements(
    specs: Sequence[Spec], analyses: Mapping[str, Analysis], model: Model
) -> list[Requirement]:
    requirements: list[Requirement] = []
    for spec in specs:
        name = str(spec.name) if spec.name else getattr(spec.measure, "__name__", str(spec.measure))
        taken = {each.name.lower() for each in requirements}
        if spec.name is not None and name.lower() in taken:
            raise (spec.origin / "name").error(f"Two specs are named '{name}'. Rename one.")
        if name.lower() in taken:
            name = f"{name} ({len(requirements) + 1})"
        requirements.append(_requirement(name, spec, _observations(name, spec, analyses, model)))
    return requirements


def overridden(
    requirement: Requirement, given: object, origin: Origin, analyses: Mapping[str, Analysis], model: Model
) -> Requirement:
    """The requirement as a stage changes it."""
    changes = known_keys(given, keys_of(Spec), origin, f"the stage's spec '{requirement.name}'")
    spec = replace(requirement.spec, **changes, origin=origin)
    same = _OBSERVED_KEYS.isdisjoint(changes)
    observations = (
        requirement.observations if same else _observations(requirement.name, spec, analyses, model)
    )
    return _requirement(requirement.name, spec, observations)


def _requirement(name: str, spec: Spec, observations: Sequence[Observation]) -> Requirement:
    weight = _number(name, spec, "weight")
    if weight is not None and weight <= 0:
        raise (spec.origin / "weight").error(f"spec '{name}': The weight must be above zero.")
    goal = str(spec.goal).lower()
    if spec.goal is not None and goal not in _GOALS:
        hint = suggestion(goal, ("minimize", "maximize"))
        raise (spec.origin / "goal").error(f"spec '{name}': Unknown goal '{spec.goal}'.{hint}")
    levels = _levels(name, spec)
    if not levels and spec.goal is None:
        raise spec.origin.error(
            f"spec '{name}': It asks for nothing. Give it a min, a max, a target or a goal."
        )
    bounds = [
        Limit(level, side, weight or (1 / abs(level) if level else 1.0)) for side, level in levels.items()
    ]
    return Requirement(name, spec, observations, bounds, _GOALS.get(goal, 0), weight or 1.0)


def _levels(name: str, spec: Spec) -> dict[int, float]:
    low, high, target, within = (_number(name, spec, key) for key in ("min", "max", "target", "within"))
    with spec.origin.locating(f"spec '{name}'"):
        if target is not None:
            if low is not None or high is not None:
                raise InputError("It has a target as well as a min or max. Keep one or the other.")
            if within is None or is_percentage(spec.within):
                within = abs(target) * (0.01 if within is None else within)
            if within <= 0:
                raise InputError(
                    "Its target needs a 'within' above zero; at a target of zero, an absolute one."
                )
            low, high = target - within, target + within
        elif within is not None:
            raise InputError("'within' goes with a target. Add one, or remove it.")
    if low is not None and high is not None and low > high:
        message = f"spec '{name}': Its min, {spec.min}, is above its max, {spec.max}. Swap them."
        raise (spec.origin / "min").error(message)
    return {side: level for side, level in ((-1, low), (1, high)) if level is not None}


def _number(name: str, spec: Spec, key: str) -> float | None:
    given = getattr(spec, key)
    with (spec.origin / key).locating(f"spec '{name}', {key}"):
        return None if given is None else parse_quantity(given)


def _numbers(name: str, spec: Spec, key: str) -> list[float]:
    given = getattr(spec, key)
    with (spec.origin / key).locating(f"spec '{name}', {key}"):
        listed = (
            [] if given is None else list(given) if isinstance(given, list | tuple | np.ndarray) else [given]
        )
        if given is not None and not listed:
            raise InputError("The list is empty. Give it a value, or remove it.")
        return [parse_quantity(each) for each in listed]


def _observations(name: str, spec: Spec, analyses: Mapping[str, Analysis], model: Model) -> list[Observation]:
    subject = f"spec '{name}'"
    placement = Placement(_band(name, spec), _numbers(name, spec, "at"), _number(name, spec, "step"))
    offsets = _numbers(name, spec, "offsets")
    if offsets and not isinstance(model, Multiplexer):
        raise (spec.origin / "offsets").error(f"{subject}: 'offsets' are for multiplexers. Use 'at'.")
    with (spec.origin / "measure").locating(subject):
        measure = _measure(spec.measure)
    if spec.analysis is not None:
        with (spec.origin / "analysis").locating(subject):
            analyses = {str(spec.analysis): named_analysis(str(spec.analysis), analyses, model)}
    with (spec.origin / "measure").locating(subject):
        analyses = fitting_analyses(measure, [], analyses, model)
    # A multiplexer's own sweep is only a default, which grows to hold a spec's points.
    is_default = isinstance(model, Multiplexer) and analyses == model.analyses
    where = spec.origin / ("offsets" if offsets else "over" if placement.band else "at")
    with where.locating(subject):
        fitting = analyses if is_default else fitting_analyses(measure, placement.points, analyses, model)
        analysis = _only(fitting, measure, model)
    with (spec.origin / "measure").locating(subject):
        measure = with_probes(measure, analysis, model)
        _check_shape(measure, analysis, placement)
    with (where if placement.step is None or placement.step > 0 else spec.origin / "step").locating(subject):
        if isinstance(model, Multiplexer):
            named = None if is_default else analysis
            return ChannelSpec(model, measure, placement, offsets, named).observations()
        return placement.observations(measure, analysis)


def _check_shape(measure: Measure, analysis: Analysis, placement: Placement) -> None:
    if measure.is_complex(analysis.kind):
        raise complex_refusal(measure)
    is_isolation = any(probe.kind == "isolation" for probe in measure.probes)
    if (
        (placement.at or placement.step is not None)
        and measure.is_swept(analysis.kind) is False
        and not is_isolation
    ):
        raise InputError(f"'{measure.text}' is one number, so 'at' and 'step' do not apply. Remove them.")


def _measure(given: object) -> Measure:
    if callable(given):
        return callable_measure(given)
    if not isinstance(given, str) or not given.strip():
        raise InputError('It needs a measure in quotes, such as measure = "db(v(out))".')
    return parse_measure(given)


def _band(name: str, spec: Spec) -> list[float]:
    band = _numbers(name, spec, "over")
    if band and (len(band) != 2 or band[0] > band[1]):
        raise (spec.origin / "over").error(f"spec '{name}': 'over' is [from, to], with the lower one first.")
    return band


def _only(fitting: Mapping[str, Analysis], measure: Measure, model: Model) -> Analysis:
    if len(set(fitting.values())) > 1 and not _is_of_values(measure, fitting, model):
        raise InputError(
            f'It fits the analyses {" and ".join(fitting)}. Say which: analysis = "{[*fitting][-1]}".'
        )
    return next(iter(fitting.values()))


def _is_of_values(measure: Measure, analyses: Mapping[str, Analysis], model: Model) -> bool:
    """Whether it is a formula of settable names alone, and so the same in every analysis."""
    if not measure.pointwise or any(measure.is_swept(each.kind) for each in analyses.values()):
        return False
    try:
        return all(probe.kind == "name" and model.find(probe.names[0]) for probe in measure.probes)
    except InputError:
        return False
