"""From uniform draws to the values of built circuits, by the tolerances and the statistical model.

Each *source* of variation has one column of draws: a part with a tolerance of its own, a matched group, or
one parameter of one device of the statistical model. A part may have a tolerance of its own and be in a
matched group as well; the two deviations add.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from circuitopt.datafiles.statistical_model import StatisticalModel, read_model
from circuitopt.errors import InputError, with_place
from circuitopt.models.interface import Model
from circuitopt.problem.definition import path_in
from circuitopt.problem.setup import Setup
from circuitopt.problem.space import is_glob
from circuitopt.problem.tolerances import Tolerance
from circuitopt.units import engineering

_PART_UNITS = {"Ω", "F", "H", "m"}
_FAR_SIGMAS = 4.0


class Source(NamedTuple):
    """Parts that move together, by one draw."""

    label: str
    names: tuple[str, ...]
    tolerance: Tolerance


class Device(NamedTuple):
    """One copy of the statistical model: the netlist's name for each of its parameters, or None."""

    label: str
    names: tuple[str | None, ...]


@dataclass(frozen=True, eq=False)
class Spread:
    """A device's parameter is centred on the model's mean, unless it is among `pinned`, the names that the
    user has given a value. `leaders` has, for each name that is an expression of others, those others.
    """

    sources: Sequence[Source]
    statistics: StatisticalModel | None
    devices: Sequence[Device]
    pinned: Collection[str]
    leaders: Mapping[str, Sequence[str]]
    names: Sequence[str]

    @cached_property
    def labels(self) -> list[str]:
        """What each column of draws stands for. A device's correlated columns all have its label."""
        return [
            *(each.label for each in self.sources),
            *(each.label for each in self.devices for _ in each.names),
        ]

    @cached_property
    def normal(self) -> np.ndarray:
        """Which columns of draws become normal deviations."""
        own = [each.tolerance.normal for each in self.sources]
        return np.array(own + [True] * (len(self.labels) - len(own)))

    def values(self, model: Model, draws: np.ndarray) -> np.ndarray:
        """Rows of values for `names`, around those of the model, from rows of draws between 0 and 1."""
        relative, absolute = ({name: np.zeros(len(draws)) for name in self.names} for _ in range(2))
        for source, column in zip(self.sources, draws.T, strict=False):
            tolerance = source.tolerance
            deviation = tolerance.width * (ndtri(column) if tolerance.normal else 2 * column - 1)
            for name in source.names:
                (relative if tolerance.relative else absolute)[name] += deviation
        centres = self._device_values(model, draws[:, len(self.sources) :])
        values: dict[str, np.ndarray] = {}
        for name in sorted(self.names, key=lambda name: len(self.leaders.get(name, ()))):
            centre = centres[name] if name in centres else self._nominal(model, name, values)
            values[name] = centre * (1 + relative[name]) + absolute[name]
        return np.column_stack([values[name] for name in self.names])

    def _nominal(self, model: Model, name: str, drawn: Mapping[str, np.ndarray]) -> np.ndarray:
        leaders = self.leaders.get(name)
        if not leaders:
            return np.array(model.value(name))
        rows = np.column_stack([drawn[leader] for leader in leaders]).tolist()
        return np.array([model.with_values(dict(zip(leaders, row, strict=True))).value(name) for row in rows])

    def _device_values(self, model: Model, draws: np.ndarray) -> dict[str, np.ndarray]:
        values: dict[str, np.ndarray] = {}
        if self.statistics is None:
            return values
        for device, block in zip(self.devices, np.hsplit(draws, len(self.devices)), strict=True):
            drawn = self.statistics.from_normal(ndtri(block))
            for name, column, mean in zip(device.names, drawn.T, self.statistics.means, strict=True):
                if name is not None:
                    values[name] = column + (model.value(name) - mean if name in self.pinned else 0)
        return values

    def must_be_positive(self, model: Model) -> np.ndarray:
        """Which of `names` are sizes of real parts."""
        return np.array([_is_part(model, name) for name in self.names])


def build_spread(setup: Setup, model: Model, centring: bool) -> tuple[Spread, list[str]]:
    """The spread, and warnings about it. With `centring`, every variable is among its names."""
    problem = setup.problem
    sources = _sources(setup.tolerances, model)
    warnings = [warning for each in sources for warning in _tolerance_warnings(each, model)]
    pinned = {
        *setup.set_values,
        *setup.space.names,
        *(key for each in setup.corners for key in each.settings),
    }
    statistics, devices = None, []
    if problem.statistics is not None:
        statistics = read_model(path_in(problem, "statistics"))
        with (problem.origin / "statistics").locating():
            devices = _devices(statistics, model)
        warnings += [
            each for device in devices for each in _device_warnings(device, statistics, model, pinned)
        ]
    varied = [name for each in sources for name in each.names]
    varied += [name for each in devices for name in each.names if name is not None]
    if not varied:
        raise problem.origin.error(
            'Nothing varies. Add [tolerances], like "R*" = "1%", or a statistics file.'
        )
    names = list(dict.fromkeys([*varied, *(setup.space.names if centring else ())]))
    return Spread(sources, statistics, devices, pinned, _leaders(model, names), names), warnings


def _sources(tolerances: Sequence[Tolerance], model: Model) -> list[Source]:
    """Where entries of one kind overlap, a plain name wins over a glob, and a later glob over an earlier."""
    holders = {
        (name, tolerance.matched): tolerance
        for tolerance in sorted(tolerances, key=lambda each: not is_glob(each.pattern))
        for name in tolerance.names
    }
    sources = []
    for tolerance in tolerances:
        names = tuple(name for name in tolerance.names if holders[name, tolerance.matched] is tolerance)
        if unset := [name for name in names if model.value(name) is None]:
            raise tolerance.origin.error(f"{unset[0]} has no value to vary around. Give it one with --set.")
        groups = [names] if tolerance.matched and names else [(name,) for name in names]
        label = f"{tolerance.pattern} (matched)" if tolerance.matched else ""
        sources += [Source(label or group[0], group, tolerance) for group in groups]
    return sources


def _is_part(model: Model, name: str) -> bool:
    return model.unit(name) in _PART_UNITS and (model.value(name) or 0) > 0


def _tolerance_warnings(source: Source, model: Model) -> list[str]:
    tolerance, doubts = source.tolerance, []
    for name in source.names:
        nominal = abs(model.value(name) or 0)
        width = tolerance.width * (nominal if tolerance.relative else 1)
        if tolerance.relative and nominal == 0:
            doubts.append(f"{name} is zero, so a tolerance in % does not move it. Give an absolute one.")
        elif _is_part(model, name) and width * (_FAR_SIGMAS if tolerance.normal else 1) >= nominal:
            doubts.append(f"This tolerance can make {name} negative. Such a circuit counts as failed.")
        elif not tolerance.relative and 0 < width < 1e-4 * nominal:
            size = engineering(width, model.unit(name))
            doubts.append(f'The tolerance of {name} is absolute: {size}. Write a relative one like "1%".')
    return [with_place(doubt, tolerance.origin.file, tolerance.origin.line) for doubt in doubts]


def _devices(statistics: StatisticalModel, model: Model) -> list[Device]:
    """The top level, or else each subcircuit instance, that has the most of the model's parameters."""
    scopes: dict[str, dict[str, str]] = {}
    for parameter in statistics.names:
        for pattern in (parameter, f"*.{parameter}", f"*.*.{parameter}"):
            try:
                found = model.find(pattern)
            except InputError:
                continue
            for name in found:
                depth = pattern.count(".") - parameter.count(".")
                scopes.setdefault(".".join(name.split(".")[:depth]), {})[parameter] = name
    if not scopes:
        listed = ", ".join(statistics.names)
        raise InputError(
            f"The netlist has none of the model's parameters: {listed}. Use them as .param names."
        )
    most = max(map(len, scopes.values()))
    chosen = [scope for scope in scopes if len(scopes[scope]) == most]
    return [
        Device(
            f"{scope or 'device'} (statistics)", tuple(scopes[scope].get(each) for each in statistics.names)
        )
        for scope in ([""] if "" in chosen else chosen)
    ]


def _device_warnings(
    device: Device, statistics: StatisticalModel, model: Model, pinned: Collection[str]
) -> list[str]:
    warnings = []
    if unused := [each for each, name in zip(statistics.names, device.names, strict=True) if name is None]:
        warnings.append(f"The netlist does not use the statistical model's {', '.join(unused)}.")
    for name, mean, std in zip(device.names, statistics.means, statistics.stds, strict=True):
        if name is None:
            continue
        own, unit = model.value(name), model.unit(name)
        if name not in pinned and own is not None and abs(own - mean) > max(std, 0.01 * abs(mean)):
            stated, used = engineering(own, unit), engineering(mean, unit)
            warnings.append(
                f"{name} is {stated} in the netlist, but is drawn around the model's mean, {used}."
            )
        if (
            _is_part(model, name)
            and mean < _FAR_SIGMAS * std
            and not statistics.log_normal[device.names.index(name)]
        ):
            warnings.append(f"The model can make {name} negative. Such a circuit counts as failed.")
    return warnings


def _leaders(model: Model, names: Sequence[str]) -> dict[str, list[str]]:
    """For each name whose value follows others among `names`, those others."""

    def followers(moved: Collection[str], watched: Collection[str]) -> list[str]:
        changed = model.with_values({name: 1.0123 * (model.value(name) or 1e-12) for name in moved})
        return [name for name in watched if name not in moved and changed.value(name) != model.value(name)]

    # Any two names differ in some bit of their place, so a few halvings of the list find every follower.
    halves = [
        {name for place, name in enumerate(names) if (place >> bit) % 2 == side}
        for bit in range((len(names) - 1).bit_length())
        for side in (0, 1)
    ]
    following = {name for half in halves for name in followers(half, names)}
    leaders: dict[str, list[str]] = {}
    for leader in names if following else ():
        for name in followers({leader}, following):
            leaders.setdefault(name, []).append(leader)
    return leaders
