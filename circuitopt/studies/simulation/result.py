"""What `simulate` returns, and its report."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from circuitopt.models.interface import Probe
from circuitopt.models.multiplexer.model import Multiplexer
from circuitopt.models.multiplexer.responses import nearest_channels
from circuitopt.netlist.analysis import Analysis
from circuitopt.problem.analyses import sweep_unit
from circuitopt.reports.document import Marked, Plot, Report, Section, Table
from circuitopt.studies.result import Result
from circuitopt.studies.simulation.measuring import Question
from circuitopt.studies.specs import channels
from circuitopt.studies.specs.assessment import Assessment
from circuitopt.studies.specs.inspection import Curve
from circuitopt.studies.specs.plots import label_axes, response_plots
from circuitopt.studies.specs.result import SPEC_MISSED, spec_findings, spec_frame
from circuitopt.studies.specs.tables import corner_table, shown, spec_table, verdict
from circuitopt.units import engineering

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SAMPLE_ROWS = 11
_MOST_COLUMNS = 6
_BY_NEAREST = ("insertion_loss", "group_delay")


@dataclass(kw_only=True, repr=False, eq=False)
class SimulationResult(Result):
    """A measure is a number, or an array over its sweep. `met` and its kin are None for a netlist."""

    engine: str
    sweeps: dict[str, np.ndarray]
    measures: dict[str, Any]
    sensitivities: dict[str, dict[str, Any]]
    _title: str
    _questions: Sequence[Question]
    _analyses: Mapping[str, Analysis]
    _assessment: Assessment | None = None
    _curves: Sequence[Curve] = ()
    _multiplexer: Multiplexer | None = None

    @property
    def met(self) -> bool | None:
        return None if self._assessment is None else self._assessment.met

    @property
    def worst_error(self) -> float | None:
        return None if self._assessment is None else self._assessment.worst_error

    @property
    def specs(self) -> pd.DataFrame | None:
        return None if self._assessment is None else spec_frame(self._assessment)

    @property
    def exit_code(self) -> int:
        return SPEC_MISSED if self.met is False else 0

    def findings(self) -> dict[str, Any]:
        own = {key: getattr(self, key) for key in ("engine", "sweeps", "measures", "sensitivities")}
        return own if self._assessment is None else own | spec_findings(self._assessment)

    def report(self) -> Report:
        sections: list[Section] = []
        headline, summary = Marked("Simulated", "plain"), f"On the {self.engine} engine."
        if self._assessment is not None:
            sections += [spec_table(self._assessment), corner_table(self._assessment)]
            curves = self._curves
            if self._multiplexer:
                curves = [each for each in curves if not channels.is_drawn(each.observation)]
                states = {"As given": self._multiplexer}
                sections.append(channels.response_plot(states, self._assessment.requirements))
            sections += response_plots(curves, self._assessment)
            headline, summary = verdict(self._assessment), f"Worst error {self.worst_error:.4g}. {summary}"
        if self._multiplexer:
            sections.append(channels.channel_table(self._multiplexer))
        sections.append(self._number_table())
        for name in self.sweeps:
            swept = [
                each
                for each in self._questions
                if each.analysis == name and np.ndim(self.measures[each.name])
            ]
            if swept:
                draw = partial(self._draw, name, swept)
                sections += [self._sweep_table(name, swept), Plot(f"Responses ({name})", draw)]
        return Report(f"Simulation of {self._title}", headline, summary, sections)

    def _unit(self, question: Question) -> str:
        return question.measure.unit(self._analyses[question.analysis].kind)

    def _number_table(self) -> Table:
        every = list(next(iter(self.sensitivities.values()), {}))
        names = every[:_MOST_COLUMNS]
        rows = [
            [
                each.name,
                _text(self.measures[each.name], self._unit(each)),
                *(_text(self.sensitivities[each.name][name], "") for name in names),
            ]
            for each in self._questions
            if not np.ndim(self.measures[each.name])
        ]
        caption = f"{len(names)} of {len(every):,} derivatives; --json gives them all." * (names != every)
        return Table("Measures", ["Measure", "Value", *(f"d/d{name}" for name in names)], rows, caption, 60)

    def _sweep_table(self, name: str, swept: Sequence[Question]) -> Table:
        columns: dict[str, tuple[np.ndarray, str]] = {}
        for each in swept:
            columns[each.name] = (self.measures[each.name], self._unit(each))
            columns |= {
                f"d {each.name}/d{by}": (slope, "")
                for by, slope in self.sensitivities.get(each.name, {}).items()
            }
        kept, sweep = list(columns)[:_MOST_COLUMNS], self._points(name, swept)
        picked = np.unique(np.linspace(0, len(sweep) - 1, _SAMPLE_ROWS).round().astype(int))
        unit = sweep_unit(self._analyses[name])
        rows = [
            [
                engineering(sweep[index], unit, 5),
                *(_text(columns[key][0][index], columns[key][1]) for key in kept),
            ]
            for index in picked
        ]
        headers = ["At", *kept]
        if self._multiplexer and any(
            Probe(kind) in each.measure.probes for each in swept for kind in _BY_NEAREST
        ):
            headers.append("Of channel")
            for row, channel in zip(
                rows, nearest_channels(self._multiplexer.centers, sweep[picked]), strict=True
            ):
                row.append(str(channel + 1))
        whole = len(picked) == len(sweep) and len(kept) == len(columns)
        caption = (
            ""
            if whole
            else f"{len(picked)} of {len(sweep):,} points; --json gives every point of every measure."
        )
        return Table(self._analyses[name].line or name, headers, rows, caption)

    def _points(self, name: str, swept: Sequence[Question]) -> np.ndarray:
        return self.sweeps[name][: min(len(self.measures[each.name]) for each in swept)]

    def _draw(self, name: str, swept: Sequence[Question], figure: Figure) -> None:
        by_unit: dict[str, list[tuple[str, np.ndarray]]] = {}
        for each in swept[: 2 * _MOST_COLUMNS]:
            values, unit, label = self.measures[each.name], self._unit(each), each.name
            if np.iscomplexobj(values):
                with np.errstate(divide="ignore"):
                    values, unit, label = 20 * np.log10(np.abs(values)), "dB", f"db({label})"
            by_unit.setdefault(unit, []).append((label, values))
        figure.set_figheight(1 + 2.2 * len(by_unit))
        sweep = self._points(name, swept)
        for axes, (unit, lines) in zip(
            figure.subplots(len(by_unit), squeeze=False).flat, by_unit.items(), strict=True
        ):
            for label, values in lines:
                axes.plot(sweep, values[: len(sweep)], label=label)
            label_axes(axes, self._analyses[name], unit, sweep)
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1))


def _text(value: Any, unit: str) -> str:
    if np.isnan(value):
        return "missing"
    if np.iscomplexobj(value):
        return f"{engineering(abs(value), unit)} ∠ {engineering(np.angle(value, deg=True), '°')}"
    return shown(float(value), unit)
