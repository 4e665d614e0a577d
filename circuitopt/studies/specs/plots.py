"""Responses drawn against their limits."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from circuitopt.models.interface import Failure
from circuitopt.netlist.analysis import Analysis
from circuitopt.problem.analyses import sweep_unit
from circuitopt.problem.observations import Observation
from circuitopt.problem.requirements import Requirement
from circuitopt.reports.document import Plot
from circuitopt.reports.figures import BAD, MAIN, MUTED, engineering_ticks
from circuitopt.studies.specs.assessment import Assessment
from circuitopt.studies.specs.inspection import Curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Line = tuple[np.ndarray, np.ndarray, dict[str, Any]]

_SWEEP_NAMES = {"ac": "frequency", "noise": "frequency", "tran": "time"}
_CLOSE_UPS = 3
_MOST_PLOTS = 16


def response_plots(
    curves: Sequence[Curve], after: Assessment, before: Assessment | None = None
) -> list[Plot]:
    drawn = [(curve, _lines(curve.observation, after, before)) for curve in curves[:_MOST_PLOTS]]
    return [curve_plot(curve, lines) for curve, lines in drawn if lines]


def curve_plot(curve: Curve, lines: Sequence[Line]) -> Plot:
    """The whole sweep, and below it a close-up of each band that has limits."""
    banded = [each for each in curve.limited_by if each.limits and len(_band(each)) == 2][:_CLOSE_UPS]
    title = f"{curve.observation.measure.text} ({curve.observation.analysis.kind})"
    return Plot(title, partial(_draw, curve, lines, banded), size=(8, 5.2 if banded else 3))


def label_axes(axes: Axes, analysis: Analysis, unit: str, sweep: np.ndarray) -> None:
    """A sweep that is even in its logarithm gets a log axis."""
    if len(sweep) > 2 and sweep[0] > 0 and analysis.kind != "tran":
        middle = sweep[len(sweep) // 2]
        if sweep[-1] > 10 * sweep[0] and middle < (sweep[0] + sweep[-1]) / 3:
            axes.set_xscale("log")
    if axes.get_xscale() == "linear":
        axes.locator_params(axis="x", nbins=round(8 * axes.get_position().width))
    engineering_ticks(axes.xaxis, sweep_unit(analysis))
    engineering_ticks(axes.yaxis, unit)
    axes.set_xlabel(_SWEEP_NAMES.get(analysis.kind, analysis.source))


def draw_limits(axes: Axes, requirements: Sequence[Requirement], span: Sequence[float]) -> None:
    for requirement in requirements:
        for limit in requirement.limits:
            label = None if "limit" in axes.get_legend_handles_labels()[1] else "limit"
            is_listed = requirement.spec.at is not None or requirement.spec.offsets is not None
            if band := _band(requirement) or (not is_listed and span):
                axes.plot(band, [limit.level] * 2, color=BAD, linewidth=2, label=label)
            else:
                points = np.concatenate(
                    [each.points for each in requirement.observations if each.points is not None]
                )
                marker = "v" if limit.side > 0 else "^"
                axes.plot(points, [limit.level] * len(points), marker, color=BAD, label=label)


def _band(requirement: Requirement) -> list[float]:
    last = requirement.observations[-1]
    if last.channel and (last.band or last.window):
        points = [point for each in requirement.observations for point in each.exact_points]
        return [min(points), max(points)]
    if requirement.spec.over is None:
        return []
    return list(last.window or ()) if last.points is None else [last.points[0], last.points[-1]]


def _lines(observation: Observation, after: Assessment, before: Assessment | None) -> list[Line]:
    nominal, *others = after.readings.values()
    sources: list[tuple[Any, dict[str, Any]]] = [
        (each, {"color": MAIN, "alpha": 0.3, "linewidth": 0.8, "label": None if index else "corners"})
        for index, each in enumerate(others[:40])
    ]
    if before is not None:
        sources.append(
            (next(iter(before.readings.values())), {"color": MUTED, "linestyle": "--", "label": "before"})
        )
    sources.append((nominal, {"color": MAIN, "label": "after" if before else "response"}))
    found = [(each.get(observation), style) for each, style in sources if not isinstance(each, Failure)]
    return [(each.points, each.values, style) for each, style in found if each and each.points is not None]


def _draw(curve: Curve, lines: Sequence[Line], banded: Sequence[Requirement], figure: Figure) -> None:
    analysis, sweep = curve.observation.analysis, lines[-1][0]
    unit = curve.observation.measure.unit(analysis.kind)
    grid = figure.add_gridspec(
        2 if banded else 1, max(len(banded), 1), height_ratios=[3, 2] if banded else None
    )
    whole = figure.add_subplot(grid[0, :])
    for points, values, style in lines:
        whole.plot(points, values, **style)
    draw_limits(whole, curve.limited_by, [sweep[0], sweep[-1]])
    label_axes(whole, analysis, unit, sweep)
    figure.legend(*whole.get_legend_handles_labels(), loc="outside upper right", ncols=4)
    for column, requirement in enumerate(banded):
        axes, (first, last) = figure.add_subplot(grid[1, column]), _band(requirement)
        # Without the start, which may be far off, the scale shows how the design sits against its limit.
        for points, values, style in (line for line in lines if line[2]["label"] != "before"):
            inside = (points >= first * (1 - 1e-9)) & (points <= last * (1 + 1e-9))
            axes.plot(points[inside], values[inside], **style)
        draw_limits(axes, [requirement], [first, last])
        label_axes(axes, analysis, unit, sweep[(sweep >= first) & (sweep <= last)])
        axes.set_title(requirement.name)
