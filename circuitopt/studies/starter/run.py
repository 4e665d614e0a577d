"""`circuitopt init`: a commented problem file, beside its netlist, that runs as it is."""

from __future__ import annotations

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

from circuitopt.errors import InputError, SimulatorError
from circuitopt.expressions.numbers import parse_spice_number
from circuitopt.models.circuit import CircuitModel, open_circuit
from circuitopt.netlist.analysis import Analysis
from circuitopt.problem.analyses import sweep_unit
from circuitopt.reports.document import Marked, Report
from circuitopt.studies.result import Result
from circuitopt.studies.specs.tables import shown
from circuitopt.studies.starter.specs import Idea, ideas, measured
from circuitopt.studies.starter.variables import Candidate, candidates
from circuitopt.textfiles import write_file
from circuitopt.units import engineering

_HINTS = """
# More to try:
#
# [[specs]]                          # a limit over a band, or at = ["1kHz", "2kHz"]
# measure = "db(v(out))"
# over = ["1kHz", "10kHz"]
# min = -1
#
# [[specs]]                          # pursued while the other specs hold
# measure = "-i(vdd)"
# goal = "minimize"
#
# [corners]                          # the specs must hold at each of these too
# extremes = { temp = [-40, 125] }
#
# [tolerances]                       # for `circuitopt yield`
# "R*" = "1%"
"""


@dataclass(kw_only=True, repr=False, eq=False)
class StarterResult(Result):
    variables: list[str]
    specs: list[str]

    def findings(self) -> dict[str, Any]:
        return {"variables": self.variables, "specs": self.specs}

    def report(self) -> Report:
        name = self.files["problem"].name
        summary = (
            f"Variables: {', '.join(self.variables)}.\nSpecs: {', '.join(self.specs)}.\n"
            f"Set your own limits and ranges in it, then run: circuitopt design {self.files['problem']}"
        )
        return Report(name, Marked(f"Wrote {name}", "good"), summary, [])


def write_starter(netlist: Path, force: bool, engine: str, timeout: float | None) -> StarterResult:
    model = open_circuit(netlist, engine, timeout)
    target = netlist.with_suffix(".toml").absolute()
    if target.exists() and (not force or target.samefile(netlist)):
        raise InputError("This file is already there. Move it away, or replace it with --force.", target)
    warnings = list(model.warnings)
    variables, analyses = candidates(model.circuit, model), dict(model.analyses) or _likely_analysis(model)
    if not variables:
        raise InputError("The netlist has no value that could be designed.", netlist)
    specs = _specs(analyses, model, warnings)
    write_file(target, _text(netlist, analyses, variables, specs, model))
    active = [each.name for each in variables if not each.doubt]
    names = [each.name for each in specs]
    return StarterResult(variables=active, specs=names, warnings=warnings, files={"problem": target})


def _likely_analysis(model: CircuitModel) -> dict[str, Analysis]:
    has_signal = any(each.parameters.get("acmag") for each in model.circuit.elements)
    analysis = model.analysis("ac dec 20 1 10g" if has_signal else "op")
    return {analysis.kind: analysis}


def _specs(analyses: Mapping[str, Analysis], model: CircuitModel, warnings: list[str]) -> list[Idea]:
    untried = ideas(analyses, model)
    try:
        if specs := measured(untried, analyses, model):
            return specs
        cause = "none of the usual measures exists for this circuit."
    except SimulatorError as error:
        cause = error.message
    warnings.append(f"The spec's limit is a placeholder, because {cause}")
    return [each._replace(key="min") for each in untried[:1]]


def _text(
    netlist: Path,
    analyses: Mapping[str, Analysis],
    variables: Sequence[Candidate],
    specs: Sequence[Idea],
    model: CircuitModel,
) -> str:
    schema = Path(str(files("circuitopt.problem") / "problem.schema.json")).as_uri()
    lines = [
        f"#:schema {schema}",
        '# Numbers may be typed as "4.7k", "10uF", "1MHz" or "5%".',
        f"netlist = {_quoted(netlist.name)}",
        "",
        "# SPICE analysis lines, by name. Without this table, the netlist's own are used.",
        "[analyses]",
        *(f"{_key(name)} = {_quoted(_readable(analysis.line))}" for name, analysis in analyses.items()),
        "",
        '# What may change. Each starts from the netlist\'s value. Add series = "E24" for standard parts.',
        "[variables]",
        *(_variable_line(each, model.unit(each.name)) for each in variables),
        "",
        "# These limits describe the circuit as it is. Change them to what you need.",
    ]
    for idea in specs:
        lines += _spec_lines(idea, analyses[idea.analysis])
    return "\n".join(lines) + _HINTS


def _variable_line(variable: Candidate, unit: str) -> str:
    bounds = f"{_key(variable.name)} = {{ min = {_number(variable.low)}, max = {_number(variable.high)} }}"
    now = f"now {engineering(variable.value, unit)}"
    return f"# {bounds}  # {now}; {variable.doubt}" if variable.doubt else f"{bounds}  # {now}"


def _spec_lines(idea: Idea, analysis: Analysis) -> list[str]:
    limit = _quoted(f"{100 * idea.limit:.6g}%") if idea.unit == "%" else _number(idea.limit, idea.unit)
    lines = [
        "[[specs]]",
        *(f"{key} = {_quoted(getattr(idea, key))}" for key in ("name", "analysis", "measure")),
    ]
    if idea.at is not None:
        lines.append(f"at = [{_number(idea.at, sweep_unit(analysis))}]")
    lines.append(
        f"{idea.key} = {limit}" + ("" if idea.now is None else f"  # now {shown(idea.now, idea.unit)}")
    )
    if idea.key == "target":
        lines.append('within = "5%"' if _has_size(idea) else 'within = "1m"')
    return [*lines, ""]


def _has_size(idea: Idea) -> bool:
    """Whether a share of the target means anything; a microvolt is only the solver's residue."""
    return abs(idea.limit) > (1e-6 if idea.unit == "V" else 0)


def _number(value: float, unit: str = "") -> str:
    text = (
        engineering(value, unit if unit in ("Hz", "s") else "", digits=6).replace(" ", "").replace("µ", "u")
    )
    return text if re.fullmatch(r"-?[\d.]+(e[-+]\d+)?", text) else _quoted(text)


def _readable(line: str) -> str:
    """With SPICE's suffixes, wherever they give back the same number."""

    def shortened(number: re.Match[str]) -> str:
        text = engineering(float(number[0]), digits=12).replace("µ", "u").lower()
        return text if parse_spice_number(text) == float(number[0]) else number[0]

    return re.sub(r"(?<= )-?(\d{4,}|0\.00\d+|[\d.]+e[-+]\d+)(?= |$)", shortened, line)


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _quoted(name)


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)
