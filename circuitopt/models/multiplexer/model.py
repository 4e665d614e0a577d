"""The multiplexer behind the common model interface: its names, its sweeps and its checks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np

from circuitopt.errors import InputError, suggestion
from circuitopt.models.interface import Probe, Request
from circuitopt.models.multiplexer import layout
from circuitopt.models.multiplexer.layout import BANDWIDTH, CENTER, FIRST_COUPLING, N2, WIDTH
from circuitopt.models.multiplexer.responses import reading_of
from circuitopt.models.multiplexer.simulator import MultiplexerSimulator, Place
from circuitopt.netlist.analysis import Analysis, parse_analysis
from circuitopt.netlist.sweep import Sweep
from circuitopt.units import engineering

_POINTS_PER_BANDWIDTH = 30
_MOST_POINTS = 5000
_SKIRT_BANDWIDTHS = 1.5


@dataclass(frozen=True, eq=False)
class Multiplexer:
    """`table` is laid out as in `layout`. `stated` is the same as its file has it, and NaN where that has
    no value: a start of our own, or a coupling that is not there. `couplings` marks those that are."""

    table: np.ndarray
    orders: np.ndarray
    couplings: np.ndarray
    stated: np.ndarray
    file: Path | None = None
    length_unit: str = "mm"
    warnings: Sequence[str] = ()

    @property
    def files(self) -> Sequence[Path]:
        return [self.file] if self.file else []

    @property
    def centers(self) -> np.ndarray:
        return self.table[:, CENTER]

    @property
    def cutoff(self) -> float:
        return float(layout.cutoff(self.table[:, WIDTH].min()))

    @cached_property
    def places(self) -> dict[str, Place]:
        """Every settable name's channel and slot."""
        return _places(tuple(self.orders.tolist()))

    @property
    def analyses(self) -> Mapping[str, Analysis]:
        return {"ac": self.sweep()}

    def sweep(self, covering: Sequence[float] = ()) -> Analysis:
        """Over all the channels and their skirts, and any frequencies beyond, in steps of a round size."""
        self._check_frequency(min(covering, default=math.inf))
        skirts = _SKIRT_BANDWIDTHS * self.table[:, BANDWIDTH]
        lowest = max((self.centers - skirts).min(), (self.cutoff + self.centers.min()) / 2)
        first, last = min([lowest, *covering]), max([(self.centers + skirts).max(), *covering])
        wanted = max(self.table[:, BANDWIDTH].min() / _POINTS_PER_BANDWIDTH, (last - first) / _MOST_POINTS)
        decade = 10.0 ** math.floor(math.log10(wanted))
        step = decade * max(factor for factor in (1, 2, 5) if factor == 1 or factor * decade <= wanted)
        start, stop = step * math.floor(first / step), step * math.ceil(last / step)
        start = start if start > self.cutoff else first
        return Analysis("ac", Sweep.counted("lin", round((stop - start) / step) + 1, start, stop))

    def matrix(self, channel: int) -> np.ndarray:
        return self.table[channel, layout.matrix_slots(self.orders[channel])]

    def find(self, pattern: str) -> list[str]:
        """A key alone stands for that of every channel. A glob takes the tuning values, if it fits any."""
        channel, _, key = pattern.strip().lower().rpartition(".")
        resonators = layout.resonators_of(key)
        key = "m{}_{}".format(*resonators) if resonators else key
        wanted = f"{channel}.{key}" if channel else key if key.startswith(("ch", "*")) else f"ch*.{key}"
        if wanted in self.places:
            return [wanted]
        found = [name for name in self.places if fnmatchcase(name, wanted)]
        if found:
            return [name for name in found if self._is_tuning(*self.places[name])] or found
        orders = [n for k, n in enumerate(self.orders, 1) if fnmatchcase(f"ch{k}", channel or "*")]
        if resonators and orders:
            raise InputError(
                f"{pattern} is a coupling outside the filter, whose resonators are 1 to {max(orders)}."
            )
        if not orders:
            raise InputError(f"'{pattern}' names no channel. They are ch1 to ch{len(self.orders)}.")
        keys = dict.fromkeys(name.partition(".")[2] for name in self.places)
        hint = suggestion(pattern, [f"{channel}.{each}" if channel else each for each in keys])
        raise InputError(f"The multiplexer has no '{pattern}'.{hint}")

    def _is_tuning(self, channel: int, slot: int) -> bool:
        return slot <= N2 or (slot >= FIRST_COUPLING and bool(self.couplings[channel, slot]))

    def value(self, name: str) -> float | None:
        return float(self.table[self.places[name.lower()]])

    def unit(self, name: str) -> str:
        return layout.UNITS.get(self.places[name.lower()][1], "")

    def with_values(self, values: Mapping[str, float], section: str | None = None) -> Multiplexer:
        if section is not None:
            raise InputError("A multiplexer has no library sections. Set a value such as unloaded_q instead.")
        table = self.table.copy()
        for name, value in values.items():
            place = self.places[name.lower()]
            if fault := layout.fault(place[1], value):
                raise InputError(f"{name} would be {engineering(value, self.unit(name))}, and {fault}.")
            table[place] = value
        changed = replace(self, table=table)
        changed._check_frequency(changed.centers.min())
        return changed

    def analysis(self, line: str) -> Analysis:
        analysis = parse_analysis(line)
        self._check_analysis(analysis)
        return analysis

    def check(self, probe: Probe, analysis: Analysis) -> None:
        self._check_analysis(analysis)
        if self._named(probe) is None:
            reading_of(probe, self.centers, self.centers[:1])

    def _check_analysis(self, analysis: Analysis) -> None:
        if analysis.kind != "ac":
            raise InputError(f"A multiplexer has only frequency sweeps, like '{self.sweep().line}'.")
        self._check_frequency(analysis.span[0])

    def _check_frequency(self, frequency: float) -> None:
        if frequency <= self.cutoff:
            raise InputError(below_cutoff(frequency, self.cutoff))

    def _named(self, probe: Probe) -> Place | None:
        return self.places.get(probe.names[0].lower()) if probe.kind == "name" else None

    def notable_measures(self, analysis: Analysis) -> list[str]:
        return ["return_loss", *(f"insertion_loss({number})" for number in range(1, len(self.orders) + 1))]

    def prepare(self, names: Sequence[str], requests: Sequence[Request]) -> MultiplexerSimulator:
        probes = (probe for request in requests for probe in request.probes)
        named = {probe: place for probe in probes if (place := self._named(probe))}
        places = [self.places[name.lower()] for name in names]
        return MultiplexerSimulator(self.table, self.orders, places, requests, named)

    def write(self, values: Mapping[str, float], folder: Path) -> dict[str, Path]:
        from circuitopt.models.multiplexer.writing import write_multiplexer

        return write_multiplexer(self.with_values(values), folder)


def below_cutoff(frequency: float, cutoff: float) -> str:
    asked, lowest = engineering(frequency, "Hz", 6), engineering(cutoff, "Hz", 5)
    return f"{asked} is below the guide's cutoff, {lowest}. Check its unit, or widen guide_width."


@lru_cache(maxsize=8)
def _places(orders: tuple[int, ...]) -> dict[str, Place]:
    return {
        f"ch{channel + 1}.{layout.slot_key(slot)}": (channel, slot)
        for channel, order in enumerate(orders)
        for slot in range(layout.slot_count(order))
    }
