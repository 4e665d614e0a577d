"""Simulates a multiplexer: each wave that any request needs is found once, and only those waves are.

A group delay is the phase's central difference over a small fraction of the narrowest bandwidth, so it does
not depend on the sweep, and its derivatives are exact ones of that difference.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from circuitopt.dual import Dual, Signal, value_of
from circuitopt.models.interface import Batch, Failure, Probe, Request, Simulated, Trace
from circuitopt.models.multiplexer import layout
from circuitopt.models.multiplexer.cascade import Cascade
from circuitopt.models.multiplexer.layout import BANDWIDTH, CENTER, POSITIVE, SPACING, WIDTH
from circuitopt.models.multiplexer.responses import COMMON, Form, Reading, reading_of
from circuitopt.units import engineering

_DB_PER_NEPER = 20 / math.log(10)
_SMALLEST_WAVE = 1e-30
_DELAY_STEP = 1e-5
# Both in resonators times frequencies: what is solved at a time, and what still takes about a millisecond.
_PIECE = 100_000
_CHEAP = 250_000

Place = tuple[int, int]


class _Piece(NamedTuple):
    """Some frequencies, and the transmissions that are wanted among them."""

    span: slice
    pairs: slice
    channels: np.ndarray
    points: np.ndarray


class MultiplexerSimulator:
    """Its columns of values go to the `places` (channel, slot) of `table`. `named` are probes of values."""

    engine = "native"
    exact = True

    def __init__(
        self,
        table: np.ndarray,
        orders: np.ndarray,
        places: Sequence[Place],
        requests: Sequence[Request],
        named: Mapping[Probe, Place],
    ) -> None:
        self._table, self._orders, self._places, self._named = table, orders, list(places), named
        self._channels, self._slots = np.array(places, int).reshape(-1, 2).T
        self._varied, among = np.unique(self._slots, return_inverse=True)
        self._columns = self._channels * len(self._varied) + among
        self._step = _DELAY_STEP * table[:, BANDWIDTH].min()
        self._sweeps = [request.analysis.grid() for request in requests]
        readings = [
            {probe: None if probe in named else self._reading(probe, sweep) for probe in request.probes}
            for request, sweep in zip(requests, self._sweeps, strict=True)
        ]
        index = self._lay_out([each for own in readings for each in own.values() if each])
        self._plans = [
            {probe: each and (each.form, index(each)) for probe, each in own.items()} for own in readings
        ]
        self._size = int(len(orders) * orders.max() * len(self._frequencies))
        self.cheap = self._size <= _CHEAP

    def _reading(self, probe: Probe, sweep: np.ndarray) -> Reading:
        form, channels, frequencies = reading_of(probe, self._table[:, CENTER], sweep)
        if form == "delay":
            return Reading(
                form, np.tile(channels, 2), np.concatenate([sweep - self._step, sweep + self._step])
            )
        return Reading(form, channels, frequencies)

    def _lay_out(self, readings: Sequence[Reading]) -> Callable[[Reading], np.ndarray]:
        """The waves are the reflection at every frequency, and then the transmissions that are read."""
        count = len(self._orders)
        self._frequencies = frequencies = np.unique(np.concatenate([[], *(r.frequencies for r in readings)]))

        def keys(reading: Reading) -> np.ndarray:
            return np.searchsorted(frequencies, reading.frequencies) * count + reading.channels

        def index(reading: Reading) -> np.ndarray:
            if reading.channels[0] == COMMON:
                return np.searchsorted(frequencies, reading.frequencies)
            return len(frequencies) + np.searchsorted(pairs, keys(reading))

        wanted = [keys(each) for each in readings if each.channels[0] != COMMON]
        pairs = np.unique(np.concatenate([np.empty(0, int), *wanted]))
        self._wave_count, self._pieces = len(frequencies) + len(pairs), []
        length = max(_PIECE // (count * self._orders.max()), 1)
        for first in range(0, len(frequencies), length):
            low, high = np.searchsorted(pairs, [first * count, (first + length) * count])
            points, channels = np.divmod(pairs[low:high], count)
            span = slice(first, min(first + length, len(frequencies)))
            own = slice(len(frequencies) + low, len(frequencies) + high)
            self._pieces.append(_Piece(span, own, channels, points - first))
        return index

    def run(self, values: np.ndarray, derivatives: bool = False) -> Batch:
        tables = np.repeat(self._table[None], len(values), axis=0)
        tables[:, self._channels, self._slots] = values
        sound = self._are_sound(tables) & np.isfinite(values).all(axis=1)
        rows = list(range(len(values)))
        failed = {row: self._failure(tables[row]) for row in rows if not sound[row]}
        if failed:
            rows, tables = [row for row in rows if row not in failed], tables[sound]
        if not rows:
            return Batch([], failed)
        with np.errstate(all="ignore"):
            waves = self._waves(tables, derivatives and bool(self._places))
            losses = _losses(waves)
            traces = [
                Trace(
                    sweep,
                    {
                        probe: self._signal(waves, losses, *plan)
                        if plan
                        else self._value(probe, tables, derivatives)
                        for probe, plan in plans.items()
                    },
                )
                for sweep, plans in zip(self._sweeps, self._plans, strict=True)
            ]
        return Batch([Simulated(rows, traces)], failed)

    def _are_sound(self, tables: np.ndarray) -> np.ndarray:
        narrowest = layout.LIGHT_SPEED / (2 * self._frequencies[0]) if self._pieces else 0.0
        least = tables.min(axis=1)
        return (least[:, SPACING] >= 0) & (least[:, POSITIVE].min(axis=1) > 0) & (least[:, WIDTH] > narrowest)

    def _failure(self, table: np.ndarray) -> Failure:
        for channel, slot in self._places:
            value = table[channel, slot]
            if fault := layout.fault(slot, value) or (None if math.isfinite(value) else "it must be finite"):
                return Failure(f"ch{channel + 1}.{layout.slot_key(slot)} is {value:g}, and {fault}.")
        return Failure(f"{engineering(self._frequencies[0], 'Hz', 6)} is below the guide's cutoff.")

    def _waves(self, tables: np.ndarray, derivatives: bool) -> Signal:
        waves = np.empty((len(tables), self._wave_count), complex)
        slopes = np.empty((len(tables), len(self._places) if derivatives else 0, self._wave_count), complex)
        together = 1 if derivatives else max(_PIECE // max(self._size, 1), 1)
        for first in range(0, len(tables), together):
            rows = slice(first, first + together)
            for span, pairs, channels, points in self._pieces:
                cascade = Cascade(tables[rows], self._orders, self._frequencies[span])
                waves[rows, span] = cascade.reflection
                waves[rows, pairs] = cascade.transmission(channels, points)
                if derivatives:
                    found = cascade.slopes(self._varied.tolist(), channels, points)
                    for part, each in zip((span, pairs), found, strict=True):
                        flat = each.reshape(each.shape[0] * each.shape[1], each.shape[2])
                        slopes[first, :, part] = flat[self._columns]
        return Dual(waves, slopes.swapaxes(1, 2)) if derivatives else waves

    def _signal(self, waves: Signal, losses: Signal, form: Form, index: np.ndarray) -> Signal:
        signal = (losses if form.endswith("loss") else waves)[:, index]
        if form == "least loss":
            return signal[np.arange(signal.shape[0]), value_of(signal).argmin(axis=1)]
        if form == "delay":
            half = signal.shape[1] // 2
            return np.log(signal[:, :half] / signal[:, half:]).imag / (4 * np.pi * self._step)
        return signal

    def _value(self, probe: Probe, tables: np.ndarray, derivatives: bool) -> Signal:
        place = self._named[probe]
        value = tables[:, place[0], place[1]]
        slope = np.array([each == place for each in self._places], float)
        return Dual(value, np.tile(slope, (len(value), 1))) if derivatives else value


def _losses(waves: Signal) -> Signal:
    """In dB. A null reads as 600 dB."""
    value = value_of(waves)
    size = np.maximum(np.abs(value), _SMALLEST_WAVE)
    losses = -_DB_PER_NEPER * np.log(size)
    if not isinstance(waves, Dual):
        return losses
    slopes = (waves.slope * (-_DB_PER_NEPER * value.conj() / size**2)[..., None]).real
    return Dual(losses, np.ascontiguousarray(slopes))
