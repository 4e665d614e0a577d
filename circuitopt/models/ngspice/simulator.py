"""The ngspice engine as a `Simulator`.

Every row loads a fresh deck. That costs less than one operating point of a small amplifier, and unlike
`alter` it leaves nothing behind: a row's result never depends on what the worker ran before.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from circuitopt.errors import InputError
from circuitopt.models.interface import Batch, Failure, Request, Simulated, Trace
from circuitopt.models.ngspice.complaints import doubts, failure
from circuitopt.models.ngspice.library import find_library
from circuitopt.models.ngspice.messages import Outcome, SimulationFailed
from circuitopt.models.ngspice.plan import Plan, Variant
from circuitopt.models.ngspice.process import borrowed_worker
from circuitopt.models.ngspice.traces import Observation
from circuitopt.netlist.circuit import Circuit

DEFAULT_TIMEOUT = 300.0


class NgspiceSimulator:
    """`timeout` is in seconds, for all the analyses of one row. Raises SimulatorError without libngspice."""

    engine = "ngspice"
    exact = False
    cheap = False

    def __init__(
        self,
        circuit: Circuit,
        names: Sequence[str],
        requests: Sequence[Request],
        timeout: float | None = None,
    ) -> None:
        self._plan = Plan(circuit, names, requests)
        self._timeout = DEFAULT_TIMEOUT if timeout is None else timeout
        self._library: str | None = find_library()

    def __getstate__(self) -> dict[str, Any]:
        """Another machine has its library in another place."""
        return self.__dict__ | {"_library": None}

    def run(self, values: np.ndarray, derivatives: bool = False) -> Batch:
        plan, translate = self._plan, self._plan.symbols.translate
        simulated, failed = {}, {}
        warnings: dict[str, None] = {}
        for row, its_values in enumerate(np.asarray(values, float).tolist()):
            try:
                outcomes = self._outcomes(its_values)
                simulated[row] = [
                    Observation(plan, part, its_values, outcomes).trace() for part in plan.parts
                ]
                warnings |= {doubt: None for outcome in outcomes.values() for doubt in doubts(outcome)}
            except SimulationFailed as error:
                failed[row] = Failure(translate(str(error)))
            except InputError as error:
                failed[row] = Failure(str(error))
            except TimeoutError:
                remedy = "If the simulation is only slow, allow it longer with --timeout."
                failed[row] = Failure(f"ngspice timed out after {self._timeout:g} s. {remedy}")
        return Batch(_gathered(simulated), failed, [translate(warning) for warning in warnings])

    def _outcomes(self, values: list[float]) -> dict[tuple[Variant, str], Outcome]:
        self._library = self._library or find_library()
        outcomes: dict[tuple[Variant, str], Outcome] = {}
        remaining = self._timeout
        for variant, job in self._plan.jobs(values):
            with borrowed_worker(self._library) as worker:
                before = worker.busy
                answered = worker.run(job, remaining)
                remaining -= worker.busy - before
            if answered[-1].aborted:
                raise failure(answered[-1], "It did not finish the analysis.")
            outcomes |= {
                (variant, command): each for command, each in zip(job.commands, answered, strict=True)
            }
        return outcomes


def _gathered(traces: dict[int, list[Trace]]) -> list[Simulated]:
    """Rows that share their sweeps go together, so that measures can take them all at once."""
    groups: dict[tuple[bytes, ...], list[int]] = {}
    for row, its_traces in traces.items():
        groups.setdefault(tuple(trace.sweep.tobytes() for trace in its_traces), []).append(row)
    return [
        Simulated(rows, [_stacked(column) for column in zip(*(traces[row] for row in rows), strict=True)])
        for rows in groups.values()
    ]


def _stacked(traces: Sequence[Trace]) -> Trace:
    first = traces[0]
    signals = {
        probe: np.concatenate([np.asarray(each.signals[probe]) for each in traces]) for probe in first.signals
    }
    return Trace(first.sweep, signals)
