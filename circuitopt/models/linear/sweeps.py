"""How an analysis's points become systems to solve, and how their answers go back on those points."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from circuitopt.netlist.analysis import Analysis
from circuitopt.netlist.circuit import Circuit
from circuitopt.netlist.lookup import swept_name
from circuitopt.netlist.names import VALUE, require
from circuitopt.units import engineering


class Sweep:
    """An `op` or an `ac`, whose points the equations take as they are.

    `names` are the columns of `rows`. `source` is the position of a source that is swept, if one is.
    """

    source: int | None = None

    def __init__(self, analysis: Analysis, names: Sequence[str]) -> None:
        self.analysis = analysis
        self.grid = analysis.grid()
        self.names = list(names)

    def rows(self, values: np.ndarray) -> np.ndarray:
        """What the equations are solved for."""
        return values

    def settings(self, columns: Sequence[Any]) -> Sequence[Any]:
        """A value for each of `names`, from the caller's columns. What is swept has three axes."""
        return columns

    def on_grid(self, responses: np.ndarray) -> np.ndarray:
        """The last axes, (excitation, row, point), as the caller counts them."""
        return responses

    def slopes_on_grid(self, slopes: np.ndarray) -> np.ndarray:
        """Likewise, with the caller's names on the first axis."""
        return slopes

    def place(self, point: int) -> str:
        return f" at {engineering(self.grid[point], 'Hz')}" if self.analysis.kind == "ac" else ""


class DcSweep(Sweep):
    """It sets the names that it holds or sweeps, whatever the caller's row says.

    The circuit is linear in a source, so a swept one is just a second excitation, of strength one. Any
    other sweep is a row for each point.
    """

    def __init__(self, circuit: Circuit, analysis: Analysis, names: Sequence[str]) -> None:
        swept = swept_name(circuit, analysis.source)
        held = {swept_name(circuit, name): value for name, value in analysis.held}
        held.pop(swept, None)
        taken = {require(circuit, name) for name in (*held, swept)}
        self._kept = [column for column, name in enumerate(names) if require(circuit, name) not in taken]
        self._held = list(held.values())
        self._name_count = len(names)
        super().__init__(analysis, [*(names[column] for column in self._kept), *held, swept])
        scope, owner, key = require(circuit, swept)
        if scope == "element" and key == VALUE and circuit.elements[circuit.positions[owner]].kind in "VI":
            self.source = circuit.positions[owner]

    def rows(self, values: np.ndarray) -> np.ndarray:
        rows = np.hstack([values[:, self._kept], np.tile([*self._held, 1.0], (len(values), 1))])
        if self.source is None:
            rows = rows.repeat(len(self.grid), axis=0)
            rows[:, -1] = np.tile(self.grid, len(values))
        return rows

    def settings(self, columns: Sequence[Any]) -> Sequence[Any]:
        return [*(columns[column] for column in self._kept), *self._held, self.grid[None, None]]

    def on_grid(self, responses: np.ndarray) -> np.ndarray:
        if self.source is None:
            return responses.reshape(
                *responses.shape[:-2], responses.shape[-2] // len(self.grid), len(self.grid)
            )
        return responses[..., :1, :, :] + self.grid * responses[..., 1:, :, :]

    def slopes_on_grid(self, slopes: np.ndarray) -> np.ndarray:
        kept = self.on_grid(slopes[: len(self._kept)])
        every = np.zeros((self._name_count, *kept.shape[1:]))
        every[self._kept] = kept
        return every

    def place(self, point: int) -> str:
        return f" at {self.analysis.source} = {self.grid[point]:g}" if self.source is None else ""


def sweep_of(circuit: Circuit, analysis: Analysis, names: Sequence[str]) -> Sweep:
    return DcSweep(circuit, analysis, names) if analysis.kind == "dc" else Sweep(analysis, names)
