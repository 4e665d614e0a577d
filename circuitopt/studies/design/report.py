"""A design's evidence: specs before and after, the values, what limits them, responses and convergence."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from circuitopt.models.multiplexer.model import Multiplexer
from circuitopt.problem.setup import Setup
from circuitopt.problem.space import Range
from circuitopt.reports.document import Marked, Notes, Plot, Report, Section, Table
from circuitopt.reports.figures import BAD, GOOD, MAIN, MUTED
from circuitopt.studies.design.closing import Closing
from circuitopt.studies.design.explanation import explanation
from circuitopt.studies.design.ledger import Ledger
from circuitopt.studies.design.result import DesignResult
from circuitopt.studies.specs import channels
from circuitopt.studies.specs.plots import response_plots
from circuitopt.studies.specs.tables import corner_table, spec_table, verdict
from circuitopt.units import engineering

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DOTS = 1500


def design_report(
    setup: Setup, closing: Closing, ledger: Ledger, stages: Mapping[str, np.ndarray], result: DesignResult
) -> Report:
    """`stages` has the values after each stage but the last, by its title."""
    values: list[Section] = [_value_table(setup, closing.values)]
    curves, plots = closing.curves, []
    if isinstance(setup.model, Multiplexer):
        milestones = {"At the start": setup.space.start, **stages, "The design": closing.values}
        states = {key: setup.model.with_values(setup.space.named(each)) for key, each in milestones.items()}
        values = [*channels.value_tables(states["The design"]), channels.channel_table(states["The design"])]
        curves = [each for each in curves if not channels.is_drawn(each.observation)]
        plots = [channels.response_plot(states, setup.requirements)]
    sections: list[Section] = [
        spec_table(closing.after, closing.before),
        corner_table(closing.after),
        *plots,
        *values,
        Notes("What limits this design", explanation(setup, ledger, closing.after, result.limiting)),
        *response_plots(curves, closing.after, closing.before),
        Notes("What was tried", result.tried, in_terminal=not result.met),
        Plot(
            "Convergence",
            partial(_draw_convergence, ledger),
            "The specs are met at and below zero.",
            (8, 2.8),
        ),
    ]
    if plots:
        sections.append(replace(_value_table(setup, closing.values), terminal_rows=0))
    return Report(f"Design of {setup.title}", verdict(closing.after), _summary(result), sections)


def _summary(result: DesignResult) -> str:
    counts = [
        f"{result.simulations:,} simulation{'s' * (result.simulations != 1)} on the {result.engine} engine"
    ]
    if result.first_met_at is not None:
        counts.append(f"first met after {result.first_met_at:,}")
    counts += [f"{count:,} {what}" for what, count in _set_apart(result) if count]
    return f"Worst error {result.worst_error:.4g}. {', '.join(counts)}. Stop: {result.stop}."


def _set_apart(result: DesignResult) -> list[tuple[str, int]]:
    return [("failed", result.failed_simulations), ("replayed from the journal", result.replayed)]


def _value_table(setup: Setup, values: np.ndarray) -> Table:
    rows: list[list[str | Marked]] = [
        [
            each.name,
            engineering(start, each.unit),
            engineering(value, each.unit),
            f"{engineering(each.low, each.unit)} to {engineering(each.high, each.unit)}",
            _position_note(each, value),
        ]
        for each, start, value in zip(setup.space.ranges, setup.space.start, values, strict=True)
    ]
    return Table("Values", ["Variable", "Before", "After", "Range", ""], rows)


def _position_note(variable: Range, value: float) -> Marked:
    if variable.low == variable.high:
        return Marked("fixed", "plain")
    at_bound = np.isclose(
        value, [variable.low, variable.high], rtol=1e-5, atol=1e-9 * (variable.high - variable.low)
    )
    return Marked("at min" if at_bound[0] else "at max" if at_bound[1] else "", "caution")


def _draw_convergence(ledger: Ledger, figure: Figure) -> None:
    axes = figure.add_subplot()
    errors = np.array(ledger.worst_errors)
    stride = len(errors) // _MOST_DOTS + 1
    counts = np.arange(1, len(errors) + 1)
    axes.plot(counts[::stride], errors[::stride], ".", color=MUTED, markersize=2.5, label="each simulation")
    if ledger.improvements:
        spent, best = zip(*ledger.improvements, (len(errors), ledger.improvements[-1][1]), strict=True)
        axes.step(spent, best, where="post", color=MAIN, label="best design")
    if ledger.first_met_at is not None:
        axes.axvline(ledger.first_met_at, color=GOOD, linestyle=":", label="first met")
    axes.axhline(0, color=BAD, linewidth=1)
    axes.set_yscale("symlog", linthresh=0.1)
    axes.set(xlabel="simulations", ylabel="worst error")
    figure.legend(loc="outside upper right", ncols=3)
