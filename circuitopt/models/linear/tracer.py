"""One request, as outputs and excitations of the circuit's equations, and back again as signals.

A swept source is one more excitation, since the circuit is linear in it. Any other DC sweep is a batch of
operating points. For S-parameters each port in turn is driven by 1 V behind its impedance z, with every
other source off; from the waves (v ± z i) / 2√z, the voltage v at port i then gives

    Sᵢⱼ = (2 vᵢ − δᵢⱼ) √(zⱼ / zᵢ).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from circuitopt.dual import Dual, Signal, variables
from circuitopt.models.interface import Failure, Probe, Request, Trace
from circuitopt.models.linear import devices
from circuitopt.models.linear.equations import Equations
from circuitopt.models.linear.network import GROUND_INDEX
from circuitopt.models.linear.responses import Excitations, Responder, Responses
from circuitopt.netlist.circuit import Circuit, resolved
from circuitopt.netlist.names import VALUE, require
from circuitopt.netlist.variation import Variation
from circuitopt.units import engineering

_OVERHEAD = 100
_PIVOTING_COST = 20


def ports(circuit: Circuit) -> dict[str, int]:
    """The position of each port, by its number as a probe spells it."""
    return {
        f"{resolved(element.parameters['portnum'], circuit.numbers):g}": position
        for position, element in enumerate(circuit.elements)
        if devices.is_port(element)
    }


class Tracer:
    def __init__(self, circuit: Circuit, names: Sequence[str], request: Request) -> None:
        analysis, probes = request
        self._analysis = analysis
        self._grid = analysis.grid()
        self._probes = [probe for probe in probes if probe.kind != "name"]
        self._named = [probe for probe in probes if probe.kind == "name"]
        self._ports = ports(circuit) if any(probe.kind == "s" for probe in probes) else {}
        observed = {circuit.positions[probe.names[0].lower()] for probe in probes if probe.kind == "i"}
        self._equations = equations = Equations(circuit, analysis.kind == "ac", observed)
        self._swept_source = self._find_swept_source()
        own_names = self._choose_columns(names)
        pairs = [self._pair(probe) for probe in self._probes]
        outputs = {pair: index for index, pair in enumerate(dict.fromkeys(pairs))}
        excitations, columns = self._excitations()
        self._places = [(outputs[pair], column) for pair, column in zip(pairs, columns, strict=True)]
        self._responder = Responder(
            equations, own_names, self._grid, excitations, np.array(list(outputs), int).reshape(-1, 2)
        )
        moving = equations.owners[self._responder.dependence.moving]
        needs_names = self._named or np.isin(list(self._ports.values()), moving).any()
        self._variation = Variation(circuit, names if needs_names else ())
        self._fixed = None if needs_names else self._variation.at(())

    @property
    def work(self) -> int:
        """Roughly the time that one row takes, in units of one unknown at one eliminated point."""
        systems = len(self._grid) if self._swept_source is None else 1
        return self._equations.size * (
            _OVERHEAD + systems * (1 if self._responder.eliminates else _PIVOTING_COST)
        )

    def trace(self, values: np.ndarray, derivatives: bool) -> tuple[Trace, dict[int, Failure]]:
        """The signals of every row, and the rows whose signals are meaningless."""
        signals: dict[Probe, Signal] = {}
        changes = self._fixed or self._variation.at(variables(values) if derivatives else list(values.T))
        for probe in self._named:
            signals[probe] = _for_each_row(changes.value(probe.names[0]), values, derivatives)
        if not self._probes:
            return Trace(self._grid, signals), {}
        own_values = self._own_values(values)
        responses = self._responder(own_values, derivatives)
        failures = self._failures(responses, own_values, len(values))
        numbers, slopes = self._swept(responses, values.shape)
        for probe, (output, column) in zip(self._probes, self._places, strict=True):
            signal: Signal = numbers[output, column]
            if slopes is not None:
                signal = Dual(numbers[output, column], slopes[output, column])
            signals[probe] = self._scattering(probe, signal, changes) if probe.kind == "s" else signal
        return Trace(self._grid, signals), failures

    def _find_swept_source(self) -> int | None:
        circuit = self._equations.circuit
        if self._analysis.kind != "dc":
            return None
        scope, owner, key = require(circuit, self._analysis.source)
        is_source = (
            scope == "element" and key == VALUE and circuit.elements[circuit.positions[owner]].kind in "VI"
        )
        return circuit.positions[owner] if is_source else None

    def _choose_columns(self, names: Sequence[str]) -> list[str]:
        """A DC analysis sets the names that it holds or sweeps, whatever the row says; the swept is last."""
        circuit, analysis = self._equations.circuit, self._analysis
        if analysis.kind != "dc":
            return list(names)
        swept = require(circuit, analysis.source)
        taken = {require(circuit, name): (name, value) for name, value in analysis.held}
        taken.pop(swept, None)
        taken[swept] = (analysis.source, 1.0)
        self._kept = [column for column, name in enumerate(names) if require(circuit, name) not in taken]
        self._settings = [value for _, value in taken.values()]
        return [names[column] for column in self._kept] + [name for name, _ in taken.values()]

    def _own_values(self, values: np.ndarray) -> np.ndarray:
        if self._analysis.kind != "dc":
            return values
        own = np.hstack([values[:, self._kept], np.tile(self._settings, (len(values), 1))])
        if self._swept_source is None:
            own = own.repeat(len(self._grid), axis=0)
            own[:, -1] = np.tile(self._grid, len(values))
        return own

    def _pair(self, probe: Probe) -> tuple[int, int]:
        equations = self._equations
        if probe.kind == "i":
            return int(equations.branches[equations.circuit.positions[probe.names[0].lower()]]), GROUND_INDEX
        nodes = (
            equations.circuit.elements[self._ports[probe.names[0]]].nodes
            if probe.kind == "s"
            else probe.names
        )
        first, second, *_ = *(equations.node_indices[node.lower()] for node in nodes), GROUND_INDEX
        return first, second

    def _excitations(self) -> tuple[Excitations, list[int]]:
        """And the excitation of each probe."""
        owners = self._equations.owners[self._equations.layout.sources]
        driven = list(dict.fromkeys(probe.names[1] for probe in self._probes if probe.kind == "s"))
        if self._swept_source is not None:
            own = [owners != self._swept_source, owners == self._swept_source]
        else:
            own = (
                [np.ones(len(owners))] if not driven or any(each.kind != "s" for each in self._probes) else []
            )
        columns = [
            len(own) + driven.index(probe.names[1]) if probe.kind == "s" else 0 for probe in self._probes
        ]
        units = [(GROUND_INDEX, self._equations.branches[self._ports[port]]) for port in driven]
        switches = np.column_stack([*own, np.zeros((len(owners), len(driven)))])
        return Excitations(switches, np.array(units, int).reshape(-1, 2)), columns

    def _swept(self, responses: Responses, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray | None]:
        """Values (output, excitation, row, point) on the analysis's points, and slopes with names last."""
        values, slopes = responses.values, responses.slopes
        if self._analysis.kind == "dc":
            values = self._along_sweep(values, shape[0])
            if slopes is not None:
                kept = self._along_sweep(slopes[: len(self._kept)], shape[0])
                slopes = np.zeros((shape[1], *values.shape))
                slopes[self._kept] = kept
        return values, None if slopes is None else slopes.transpose(1, 2, 3, 4, 0)

    def _along_sweep(self, responses: np.ndarray, rows: int) -> np.ndarray:
        if self._swept_source is None:
            return responses.reshape(*responses.shape[:-2], rows, len(self._grid))
        return responses[..., :1, :, :] + self._grid * responses[..., 1:, :, :]

    def _scattering(self, probe: Probe, voltage: Signal, changes: Any) -> Signal:
        leaving, entering = probe.names
        if leaving == entering:
            return 2 * voltage - 1
        circuit = self._equations.circuit

        def impedance(port: str) -> Any:
            element = changes.elements.get(self._ports[port], circuit.elements[self._ports[port]])
            return resolved(devices.port_impedance(element), changes.numbers)

        return voltage * (2 * np.sqrt(impedance(entering) / impedance(leaving)))[..., None]

    def _failures(self, responses: Responses, own_values: np.ndarray, rows: int) -> dict[int, Failure]:
        if responses.trusted.all() and np.isfinite(responses.values).all():
            return {}
        good = (responses.trusted & np.isfinite(responses.values).all(axis=(0, 1))).reshape(rows, -1)
        failures = {}
        for row in np.flatnonzero(~good.all(axis=1)).tolist():
            point = int(good[row].argmin())
            own_row = row * len(self._grid) + point if len(own_values) > rows else row
            failures[row] = Failure(self._cause(own_values[own_row], point))
        return failures

    def _cause(self, own_values: np.ndarray, point: int) -> str:
        equations = self._equations
        unusable = ~np.isfinite(self._responder.dependence.at(own_values[None], False).values[:, 0])
        if unusable.any():
            name = equations.circuit.elements[equations.owners[unusable][0]].name
            return f"A value of {name} is infinite or undefined."
        place = ""
        if equations.ac:
            place = f" at {engineering(self._grid[point], 'Hz')}"
        elif self._analysis.kind == "dc" and self._swept_source is None:
            place = f" at {self._analysis.source} = {self._grid[point]:g}"
        return (
            f"The circuit's equations are singular{place}. Look for a node that nothing holds, "
            "a loop of voltage sources and shorts, or a loop gain of exactly one."
        )


def _for_each_row(quantity: Any, values: np.ndarray, derivatives: bool) -> Signal:
    zeros = np.zeros(len(values))
    return quantity + (Dual(zeros, np.zeros(values.shape)) if derivatives else zeros)
