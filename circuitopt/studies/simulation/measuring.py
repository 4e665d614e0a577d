"""Measures of one set of values, and their derivatives by named values."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from circuitopt.dual import Signal, slope_of, value_of
from circuitopt.errors import InputError, SimulatorError
from circuitopt.measures import Measure
from circuitopt.models.interface import Batch, Model, Request, Simulator
from circuitopt.netlist.analysis import Analysis

# Central differences, by a step well above a circuit simulator's own tolerances.
_RELATIVE_STEP = 1e-3


@dataclass(frozen=True)
class Question:
    """A measure in the analysis of that name, and the name that its answer goes by."""

    name: str
    measure: Measure
    analysis: str


@dataclass(frozen=True)
class Answers:
    """A measure that does not exist is NaN."""

    engine: str
    sweeps: dict[str, np.ndarray]
    measures: dict[str, np.ndarray]
    sensitivities: dict[str, dict[str, np.ndarray]]
    warnings: Sequence[str] = ()


def answer(
    questions: Sequence[Question], analyses: Mapping[str, Analysis], model: Model, names: Sequence[str]
) -> Answers:
    asked = {
        analysis: [each for each in questions if each.analysis == analysis]
        for analysis in dict.fromkeys(each.analysis for each in questions)
    }
    requests = [
        Request(analyses[name], tuple(dict.fromkeys(probe for each in own for probe in each.measure.probes)))
        for name, own in asked.items()
    ]
    nominal = np.array([_nominal(model, name) for name in names], float)
    simulator = model.prepare(names, requests)
    exact = bool(names) and simulator.exact and all(each.measure.differentiable for each in questions)
    batch = _run(simulator, nominal, exact)
    sweeps = {name: trace.sweep for name, trace in zip(asked, batch.simulated[0].traces, strict=True)}

    def measured(batch: Batch) -> dict[str, Signal]:
        traces = dict(zip(asked, batch.simulated[0].traces, strict=True))
        found = {}
        for each in questions:
            kind, trace = analyses[each.analysis].kind, traces[each.analysis]
            # Another run of a transient takes other time steps; its signals are read at the first run's.
            resample = not np.array_equal(trace.sweep, sweeps[each.analysis]) and each.measure.is_swept(kind)
            with np.errstate(all="ignore"):
                result = each.measure.evaluate(trace, kind, sweeps[each.analysis] if resample else None)
            found[each.name] = result.value[0] * np.nan if result.missing[0] else result.value[0]
        return found

    values = measured(batch)
    if exact:
        slopes = {key: np.moveaxis(slope_of(value, len(names)), -1, 0) for key, value in values.items()}
    else:
        slopes = _differences(lambda point: measured(_run(simulator, point)), nominal)
    sensitivities = {key: dict(zip(names, each, strict=True)) for key, each in slopes.items()}
    return Answers(
        simulator.engine,
        sweeps,
        {key: value_of(value) for key, value in values.items()},
        sensitivities,
        batch.warnings,
    )


def _differences(
    measured: Callable[[np.ndarray], dict[str, Signal]], nominal: np.ndarray
) -> dict[str, np.ndarray]:
    """For each measure, a row of derivatives for each of the values."""
    rows: dict[str, list[np.ndarray]] = {}
    steps = _RELATIVE_STEP * np.where(nominal, np.abs(nominal), _RELATIVE_STEP)
    for step, move in zip(steps, np.diag(steps), strict=True):
        above, below = measured(nominal + move), measured(nominal - move)
        for key in above:
            rows.setdefault(key, []).append(value_of((above[key] - below[key]) / (2 * step)))
    return {key: np.array(each) for key, each in rows.items()}


def _nominal(model: Model, name: str) -> float:
    value = model.value(name)
    if value is None:
        raise InputError(f"--sensitivity {name}: It has no value yet. Give it one with --set {name}=VALUE.")
    return value


def _run(simulator: Simulator, values: np.ndarray, derivatives: bool = False) -> Batch:
    batch = simulator.run(values[None], derivatives)
    if batch.failed:
        raise SimulatorError(f"The simulation failed: {batch.failed[0].cause}")
    return batch
