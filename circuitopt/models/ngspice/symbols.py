"""The names that ngspice sees. Users' names may hold any character, so none of them reaches it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from circuitopt.netlist.circuit import GROUND, Circuit

_SYMBOL = re.compile(r"(?<![a-z0-9])(?:node|model|[a-z])_\d+(?!\d)", re.IGNORECASE)
_BIN = re.compile(r"(.+)(\.[0-9]+)")


class Pin(NamedTuple):
    """An element in lower case, and a place among its nodes."""

    element: str
    place: int = 0

    @classmethod
    def named(cls, names: Sequence[str]) -> Pin:
        """From the names of a current: an element, and the place if it is not the first."""
        return cls(names[0].lower(), *map(int, names[1:]))


class Symbols:
    """`node_3`, `r_0` and `model_1`, by the circuit's own names in lower case."""

    def __init__(self, circuit: Circuit) -> None:
        self.nodes = {node: f"node_{index}" for index, node in enumerate(circuit.nodes)} | {GROUND: GROUND}
        self.elements = {
            element.name.lower(): f"{element.kind.lower()}_{position}"
            for position, element in enumerate(circuit.elements)
        }
        used = dict.fromkeys(element.model for element in circuit.elements if element.model)
        self.models = {name: f"model_{index}" for index, name in enumerate(used)}
        self.bins: dict[str, list[str]] = {}
        for name in circuit.models:
            binned = _BIN.fullmatch(name)
            if binned and name not in used and binned[1] in used:
                self.models[name] = self.models[binned[1]] + binned[2]
                self.bins.setdefault(binned[1], []).append(name)
        self._circuit = circuit

    def ammeter(self, pin: Pin) -> str:
        """The zero-volt source that senses the current into a pin."""
        return f"vsense{pin.place}_{self.elements[pin.element]}"

    def inner_node(self, pin: Pin) -> str:
        """The node between a pin and its ammeter."""
        return f"pin{pin.place}_{self.elements[pin.element]}"

    def translate(self, text: str) -> str:
        """One of ngspice's messages, with the user's names in it."""
        return _SYMBOL.sub(lambda symbol: self._meanings.get(symbol[0].lower(), symbol[0]), text)

    @cached_property
    def _meanings(self) -> dict[str, str]:
        meanings = {symbol: name for table in (self.nodes, self.models) for name, symbol in table.items()}
        return meanings | {self.elements[each.name.lower()]: each.name for each in self._circuit.elements}
