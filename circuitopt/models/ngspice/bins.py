"""Which bins of a foundry's model a simulation needs. Reading the others would be most of its cost.

ngspice still makes the choice: it gets every bin that a transistor could fall in.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from circuitopt.netlist.circuit import Circuit, DeviceModel, resolved, resolved_element
from circuitopt.netlist.variation import Changes

# ngspice counts a size within 1 nm of a bin's edge as inside it.
_MARGIN = 2e-9


class Bins:
    """`families` has the names of each binned model's cards."""

    def __init__(self, circuit: Circuit, families: Mapping[str, Sequence[str]]) -> None:
        self._circuit, self._families = circuit, families
        self._transistors = [place for place, each in enumerate(circuit.elements) if each.model in families]
        self._edges = {
            family: np.array([_edges(circuit.models[name]) for name in names])
            for family, names in families.items()
        }

    def in_use(self, changes: Changes) -> list[str]:
        """In the netlist's order. Where none fits, one is given, so that ngspice names the transistor."""
        circuit, numbers = self._circuit, changes.numbers
        scale = resolved(circuit.options.get("scale") or 1.0, numbers)
        fitting: dict[str, Any] = {}
        for position in self._transistors:
            element = changes.elements.get(position) or resolved_element(circuit.elements[position], numbers)
            family = element.model or ""
            fitting[family] = fitting.get(family, False) | _fits(
                element.parameters, scale, self._edges[family]
            )
        return [
            self._families[family][place]
            for family, fits in fitting.items()
            for place in np.flatnonzero(fits).tolist() or [0]
        ]


def _edges(card: DeviceModel) -> list[float]:
    """An edge that is missing or could vary rules nothing out."""
    edges = [card.parameters.get(key) for key in ("lmin", "lmax", "wmin", "wmax")]
    return [
        edge + side * _MARGIN if isinstance(edge, float) else side * np.inf
        for edge, side in zip(edges, (-1, 1, -1, 1), strict=True)
    ]


def _fits(given: Mapping[str, Any], scale: float, edges: np.ndarray) -> np.ndarray:
    if "l" not in given or "w" not in given:
        return np.ones(len(edges), bool)
    shortest, longest, narrowest, widest = edges.T
    length = given["l"] * scale
    # Versions and options differ on whether a bin goes by the whole width or by one finger's.
    widths = given["w"] * scale / np.array([[1.0], [given.get("nf") or 1.0]])
    return (
        (shortest <= length) & (length <= longest) & ((narrowest <= widths) & (widths <= widest)).any(axis=0)
    )
