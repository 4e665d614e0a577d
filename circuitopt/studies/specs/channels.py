"""A multiplexer as its designers look at it: the classic plot, and tables with a row for each channel."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from circuitopt.dual import value_of
from circuitopt.models.interface import Probe, Request, Trace
from circuitopt.models.multiplexer import layout
from circuitopt.models.multiplexer.layout import BANDWIDTH, CENTER, FIRST_COUPLING, N1, N2, SPACING
from circuitopt.models.multiplexer.model import Multiplexer
from circuitopt.netlist.analysis import Analysis
from circuitopt.problem.observations import Observation
from circuitopt.problem.requirements import Requirement
from circuitopt.reports.document import Plot, Table
from circuitopt.reports.figures import BAD, SERIES
from circuitopt.units import engineering, unit_scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RETURN_LOSS = Probe("return_loss")
_DRAWN = ("return_loss", "insertion_loss", "isolation")
_SHALLOWEST_AXIS = 50.0
_TERMINAL_CHANNELS = 16


def is_drawn(observation: Observation) -> bool:
    """Whether the classic plot shows it, with its limits."""
    text = observation.measure.text.strip().lower()
    return text.partition("(")[0] in _DRAWN and text.rstrip("0123456789() ") in _DRAWN


def response_plot(states: Mapping[str, Multiplexer], requirements: Sequence[Requirement]) -> Plot:
    """Return loss and every channel's insertion loss, in a panel for each named state."""
    caption = "Return loss in black, each channel's insertion loss in colour, and their limits in orange."
    draw = partial(_draw, states, requirements)
    return Plot("Return loss and insertion loss", draw, caption, (8, 0.6 + 2.3 * len(states)))


def channel_table(model: Multiplexer) -> Table:
    """Each channel at its own centre."""
    rows = []
    for channel, center in enumerate(model.centers.tolist()):
        kinds = ["insertion_loss", "group_delay", *["isolation"] * (len(model.orders) > 1)]
        probes = [_RETURN_LOSS, *(Probe(kind, (str(channel + 1),)) for kind in kinds)]
        signals = _trace(model, Analysis.at_frequencies([center]), probes).signals
        values = (
            engineering(value_of(signals[probe]).item(), "s" if probe.kind == "group_delay" else "dB")
            for probe in probes
        )
        rows.append([str(channel + 1), engineering(center, "Hz", 6), *values])
    columns = ["Channel", "Centre", "Return loss", "Insertion loss", "Group delay", "Isolation"]
    caption = "At each channel's centre. Isolation is its least loss at its neighbours' centres."
    return Table("Channels", columns[: len(rows[0])], rows, caption, _TERMINAL_CHANNELS)


def value_tables(model: Multiplexer) -> list[Table]:
    """The spacings and ratios, and the entries of the coupling matrices that are not zero everywhere."""
    used = [slot for slot in range(FIRST_COUPLING, model.table.shape[1]) if model.table[:, slot].any()]
    used.sort(key=layout.slot_resonators)
    diagonal = [slot for slot in used if len(set(layout.slot_resonators(slot))) == 1]
    couplings = [slot for slot in used if slot not in diagonal]
    unit = model.length_unit
    leading = [
        [engineering(row[CENTER], "Hz", 6), f"{row[SPACING] / unit_scale(unit):.5g} {unit}"]
        for row in model.table
    ]
    return [
        _slot_table("Manifold", model, [N1, N2], ["Centre", "Spacing"], leading),
        _slot_table("Couplings", model, couplings),
        _slot_table("Detuning (the matrices' diagonals)", model, diagonal),
    ]


def _slot_table(
    title: str,
    model: Multiplexer,
    slots: Sequence[int],
    headers: Sequence[str] = (),
    leading: Sequence[Sequence[str]] = (),
) -> Table:
    rows = [
        [
            str(channel + 1),
            *(leading[channel] if leading else ()),
            *(f"{row[slot]:.4f}" if slot < layout.slot_count(order) else "" for slot in slots),
        ]
        for channel, (row, order) in enumerate(zip(model.table, model.orders, strict=True))
    ]
    columns = ["Channel", *headers, *map(layout.slot_key, slots)]
    return Table(title, columns, rows if slots else [], terminal_rows=_TERMINAL_CHANNELS)


def _trace(model: Multiplexer, analysis: Analysis, probes: Sequence[Probe]) -> Trace:
    simulator = model.prepare([], [Request(analysis, tuple(probes))])
    return simulator.run(np.empty((1, 0))).simulated[0].traces[0]


def _draw(states: Mapping[str, Multiplexer], requirements: Sequence[Requirement], figure: Figure) -> None:
    # Margins in inches: laying out panels that are all alike would take longer than drawing them.
    figure.set_layout_engine("none")
    height = figure.get_figheight()
    spacing = {"left": 0.07, "right": 0.985, "top": 1 - 0.3 / height, "bottom": 0.5 / height, "hspace": 0.28}
    panels = figure.subplots(len(states), squeeze=False, gridspec_kw=spacing)[:, 0]
    drawn = [each for each in requirements if is_drawn(each.observations[0])]
    levels = [limit.level for each in drawn for limit in each.limits]
    depth = max([_SHALLOWEST_AXIS, *(10 * math.ceil(level / 10 + 1.5) for level in levels)])
    for axes, (title, model) in zip(panels, states.items(), strict=True):
        _draw_state(axes, model, drawn)
        axes.set(ylim=(depth, -0.02 * depth), ylabel="dB")
        axes.set_title(title, y=1)
    panels[-1].set_xlabel("frequency, GHz")


def _draw_state(axes: Axes, model: Multiplexer, requirements: Sequence[Requirement]) -> None:
    channels = [Probe("insertion_loss", (str(number),)) for number in range(1, len(model.orders) + 1)]
    points = [p for each in requirements for part in each.observations for p in part.exact_points]
    trace = _trace(model, model.sweep(points).refined(2), [_RETURN_LOSS, *channels])
    sweep = trace.sweep / 1e9
    for channel, probe in enumerate(channels):
        colour, loss = SERIES[(0, 2, 3, 4, 5)[channel % 5]], value_of(trace.signals[probe])[0]
        near = np.abs(trace.sweep - model.centers[channel]) < 6 * model.table[channel, BANDWIDTH]
        axes.plot(sweep[near], loss[near], color=colour, linewidth=1)
        axes.text(model.centers[channel] / 1e9, 7, str(channel + 1), color=colour, ha="center", va="center")
    axes.plot(sweep, value_of(trace.signals[_RETURN_LOSS])[0], color="black", linewidth=1)
    for requirement in requirements:
        _draw_limits(axes, requirement)
    axes.set_xlim(sweep[0], sweep[-1])


def _draw_limits(axes: Axes, requirement: Requirement) -> None:
    parts = requirement.observations
    bands = [
        p
        for each in parts
        if each.band
        for p in (*each.exact_points[:: len(each.exact_points) - 1 or 1], math.nan)
    ]
    listed = [p for each in parts if not each.band for p in each.exact_points]
    for level, side, _ in requirement.limits:
        if bands:
            axes.plot(np.divide(bands, 1e9), [level] * len(bands), color=BAD, linewidth=1.5)
        if listed:
            marker = "^" if side > 0 else "v"
            axes.plot(np.divide(listed, 1e9), [level] * len(listed), marker, color=BAD, markersize=4)
