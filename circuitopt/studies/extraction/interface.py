"""What extraction asks of a model, whether it is built in or a netlist."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np

from circuitopt.datafiles.touchstone import SParameters, read_touchstone
from circuitopt.errors import with_place
from circuitopt.models.interface import Failure
from circuitopt.studies.extraction.grouping import Entry

Simulate = Callable[[np.ndarray], Sequence[np.ndarray | Failure]]
Named = Mapping[str, float]

# The share of its size below which a parameter counts as being near zero.
_NEAR_ZERO = 0.2


class Axis(NamedTuple):
    name: str
    unit: str


FREQUENCY = Axis("frequency", "Hz")


@dataclass(frozen=True, eq=False)
class Curve:
    """A `quantity` along a sweep, at one `condition`. Only S-parameters are complex.

    An error is the difference over `scale`. If `relative`, it is the difference of asinh(value/`scale`):
    a relative error well above `scale`, and an absolute one below it.
    """

    quantity: Axis
    condition: str
    along: Axis
    sweep: np.ndarray
    measured: np.ndarray
    scale: float = 1.0
    relative: bool = False
    weight: float = 1.0

    @property
    def is_s_parameter(self) -> bool:
        return np.iscomplexobj(self.measured)


@dataclass(frozen=True, eq=False)
class Bench:
    """One device's curves, and the evaluator's task that simulates them from rows of parameter values.

    A vector of responses holds the curves in order, a complex value as its real and imaginary parts.
    """

    device: str
    files: Sequence[Path]
    curves: Sequence[Curve]
    simulate: Simulate
    cheap: bool

    @property
    def label(self) -> str:
        return f"device {self.device}"

    def __call__(self, points: np.ndarray) -> Sequence[np.ndarray | Failure]:
        return self.simulate(points)

    @cached_property
    def measured(self) -> np.ndarray:
        return np.concatenate([flat(curve.measured) for curve in self.curves])

    @cached_property
    def slices(self) -> list[slice]:
        ends = np.cumsum([len(flat(curve.measured)) for curve in self.curves]).tolist()
        return list(map(slice, [0, *ends], ends))

    @cached_property
    def layout(self) -> tuple[object, ...]:
        """Equal for devices that were measured alike, so that their responses can be compared one by one."""
        return tuple((c.quantity, c.along, len(c.sweep), f"{c.sweep[-1]:.2g}") for c in self.curves)

    def compressed(self, responses: np.ndarray) -> np.ndarray:
        """On the scale on which errors are differences, for one vector or for rows of them."""
        scales, relative, weights = self._scaling
        scaled = responses / scales
        return weights * (np.where(relative, np.arcsinh(scaled), scaled) if relative.any() else scaled)

    def errors(self, responses: np.ndarray) -> np.ndarray:
        return self.compressed(responses) - self._target

    def rms_error(self, responses: np.ndarray) -> float:
        """The root mean of |ΔS|² if there are S-parameters, and else of the squared, unweighted errors."""
        errors = self.errors(responses) / self._scaling[2]
        of_s = self._each(lambda curve: curve.is_s_parameter)
        return float(np.sqrt(2 * np.mean(errors[of_s] ** 2) if of_s.any() else np.mean(errors**2)))

    def unexplained(self, responses: np.ndarray) -> float:
        """The errors' mean size as a share of the data's."""
        return float(np.abs(self.errors(responses)).sum() / max(np.abs(self._target).sum(), 1e-300))

    def split(self, responses: np.ndarray) -> list[np.ndarray]:
        """A vector of responses as the curves' values."""
        parts = [responses[part].copy() for part in self.slices]
        return [p.view(complex) if c.is_s_parameter else p for p, c in zip(parts, self.curves, strict=True)]

    @cached_property
    def _target(self) -> np.ndarray:
        return self.compressed(self.measured)

    @cached_property
    def _scaling(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return self._each(lambda c: c.scale), self._each(lambda c: c.relative), self._each(lambda c: c.weight)

    def _each(self, of_curve: Callable[[Curve], float | bool]) -> np.ndarray:
        return np.repeat(list(map(of_curve, self.curves)), [part.stop - part.start for part in self.slices])


def flat(values: np.ndarray) -> np.ndarray:
    """Complex values as real ones, along a last axis twice as long."""
    return np.ascontiguousarray(values).view(float)


def s_curves(data: SParameters, condition: str) -> list[Curve]:
    """By rows: S11, S12, S21, S22."""
    return [
        Curve(
            Axis(f"S{i + 1}{j + 1}", ""),
            condition,
            FREQUENCY,
            data.frequencies,
            data.s[:, i, j].astype(complex),
        )
        for i, j in np.ndindex(data.ports, data.ports)
    ]


def read_s_parameters(path: Path, amplifies: bool, warnings: list[str]) -> SParameters:
    """If the model `amplifies`, a file that does so backwards is turned round."""
    data = read_touchstone(path)
    warnings += data.warnings
    if not (amplifies and data.ports_look_swapped):
        return data
    message = "The ports look swapped (|S12| is far above |S21|), so it is fitted with port 2 as the input."
    warnings.append(with_place(message, path))
    return data.with_ports_swapped()


@dataclass(frozen=True, eq=False)
class Coordinates:
    """The parameters as the solver sees them: (value − usual)/size, or ln(value/usual) if logarithmic.

    A parameter whose `low` is its `high` is fixed.
    """

    usual: np.ndarray
    sizes: np.ndarray
    low: np.ndarray
    high: np.ndarray
    logarithmic: np.ndarray

    @cached_property
    def lower(self) -> np.ndarray:
        return self.positions(self.low)

    @cached_property
    def upper(self) -> np.ndarray:
        return self.positions(self.high)

    @property
    def fixed(self) -> np.ndarray:
        return self.low == self.high

    def positions(self, values: np.ndarray) -> np.ndarray:
        values = np.clip(values, self.low, self.high)
        ratios = np.divide(values, self.usual, out=np.ones_like(values), where=self.logarithmic)
        return np.where(self.logarithmic, np.log(ratios), (values - self.usual) / self.sizes)

    def values(self, x: np.ndarray) -> np.ndarray:
        values = np.where(
            self.logarithmic, self.usual * np.exp(x * self.logarithmic), self.usual + x * self.sizes
        )
        return np.where(x <= self.lower, self.low, np.where(x >= self.upper, self.high, values))

    def rates(self, x: np.ndarray) -> np.ndarray:
        """The derivative of each value by its position."""
        return np.where(self.logarithmic, self.values(x), self.sizes)

    def magnitudes(self, x: np.ndarray) -> np.ndarray:
        """The move that changes each value by 100%, or by a fair part of its size if it is near zero."""
        return np.maximum(np.abs(self.values(x)) / self.rates(x), _NEAR_ZERO)

    def on_bound(self, x: np.ndarray) -> np.ndarray:
        return ~self.fixed & (np.minimum(x - self.lower, self.upper - x) <= 1e-9)


class Guess(NamedTuple):
    """What a model makes of one device before any fit. `starts` are parameter values, the best first."""

    coordinates: Coordinates
    starts: Sequence[np.ndarray]


class DeviceModel(Protocol):
    """`pattern` groups its files unless the user gives another way; `files` are those it was read from."""

    @property
    def name(self) -> str: ...

    @property
    def engine(self) -> str: ...

    @property
    def parameters(self) -> Sequence[Axis]: ...

    @property
    def pattern(self) -> str | None: ...

    @property
    def files(self) -> Sequence[Path]: ...

    def is_data(self, path: Path) -> bool:
        """Whether to take a file of this name from a folder."""

    def read(self, entry: Entry, warnings: list[str]) -> Any:
        """One file's part of a bench, or InputError."""

    def bench(self, device: str, files: Sequence[Path], parts: Sequence[Any]) -> Bench:
        """Raises InputError if the parts do not go together."""

    def guess(self, bench: Bench) -> Guess:
        """Raises InputError if the data is plainly not of such a device."""

    def write(self, devices: Mapping[str, Named], folder: Path) -> dict[str, Path]:
        """Write the fitted devices for a simulator; return kind -> path."""
