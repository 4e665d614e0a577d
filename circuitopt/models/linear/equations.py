"""A circuit's equations for one kind of analysis: a network, and the numbers that go into it.

The numbers are one vector of coefficients, in this order: the weights of the resistive, reactive and
delayed terms, the strengths of the sources, and the delays. Elements that are alike are stamped together,
as arrays, so that a large circuit costs little Python.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np

from circuitopt.models.linear import devices
from circuitopt.models.linear.devices import LETTERS, Conditions, Pattern
from circuitopt.models.linear.network import GROUND_INDEX
from circuitopt.netlist.circuit import (
    DEFAULT_TEMPERATURE,
    GROUND,
    TEMPERATURE,
    Circuit,
    Element,
    resolved,
    resolved_element,
)


class Layout(NamedTuple):
    """Where each kind of coefficient stands in the vector."""

    resistive: slice
    reactive: slice
    delayed: slice
    sources: slice
    delays: slice


class _Group(NamedTuple):
    positions: list[int]
    pattern: Pattern


class Equations:
    """`observed` holds the positions of the elements whose current must be among the unknowns.

    `pairs` has (p⁺, p⁻, q⁺, q⁻) for each coefficient: a source's q is ground, and a delay has its term's.
    `owners` has the position of each coefficient's element.
    """

    def __init__(self, circuit: Circuit, ac: bool, observed: Collection[int]) -> None:
        self.circuit = circuit
        self.ac = ac
        self.node_indices = {node: index for index, node in enumerate(_without_ground(circuit.nodes))}
        self.nodes = len(self.node_indices)
        self.node_indices[GROUND] = GROUND_INDEX
        groups = _alike(circuit.elements, observed)
        counts = np.zeros(len(circuit.elements), int)
        for positions, pattern in groups:
            counts[positions] = pattern.branches
        self.branches = self.nodes + np.cumsum(counts) - counts
        self.size = self.nodes + int(counts.sum())
        with np.errstate(all="ignore"):
            self._stamp(groups)

    def conditions(self, numbers: Any) -> Conditions:
        nominal = resolved(self.circuit.options.get("tnom", DEFAULT_TEMPERATURE), numbers)
        return Conditions(self.ac, numbers[TEMPERATURE], nominal)

    def element(self, name: str) -> Element:
        """With its numbers as the netlist gives them."""
        return resolved_element(self.circuit.elements[self.circuit.positions[name]], self.circuit.numbers)

    def slots(self, positions: Sequence[int]) -> np.ndarray:
        """Where the `devices.coefficients` of these alike elements stand: shape (coefficient, element)."""
        first = self._first[positions]
        return self._slots[first + np.arange(self._counts[positions[0]])[:, None]]

    def _stamp(self, groups: Sequence[_Group]) -> None:
        self._first, self._counts = np.zeros((2, len(self.circuit.elements)), int)
        links, pairs, roles, values, owners = [np.empty((0, 4), int)], [], [], [], []
        filled = 0
        for positions, pattern in groups:
            elements = [self.circuit.elements[position] for position in positions]
            indices = self._indices(elements, positions)
            sources = tuple(spelling + "00" for spelling in pattern.sources)
            by_role = (pattern.resistive, pattern.reactive, pattern.delayed, sources, pattern.delayed)
            own_roles = [role for role, spellings in enumerate(by_role) for _ in spellings]
            links.append(_spelled(indices, pattern.links))
            pairs.append(_spelled(indices, [*chain(*by_role)]))
            roles.append(np.tile(own_roles, len(positions)))
            owners.append(np.repeat(positions, len(own_roles)))
            values.append(self._coefficients(elements).ravel())
            self._first[positions] = filled + len(own_roles) * np.arange(len(positions))
            self._counts[positions] = len(own_roles)
            filled += len(own_roles) * len(positions)
        order = np.argsort(np.concatenate(roles), kind="stable")
        self._slots = np.argsort(order)
        ends = list(accumulate(np.bincount(np.concatenate(roles), minlength=len(Layout._fields)).tolist()))
        self.layout = Layout(*map(slice, [0, *ends], ends))
        self.links = np.concatenate(links)
        self.pairs, self.nominal, self.owners = (
            np.concatenate(each)[order] for each in (pairs, values, owners)
        )

    def _indices(self, elements: Sequence[Element], positions: list[int]) -> np.ndarray:
        """For each element, the unknown that each of `LETTERS` stands for."""
        indices = np.full((len(elements), len(LETTERS)), GROUND_INDEX)
        nodes = [self.node_indices[node] for element in elements for node in element.nodes]
        indices[:, : len(elements[0].nodes)] = np.reshape(nodes, (len(elements), -1))
        own, others = LETTERS.index("i"), LETTERS.index("k")
        indices[:, own : own + 2] = self.branches[positions, None] + [0, 1]
        if count := len(elements[0].controls):
            controls = [[self.circuit.positions[name] for name in element.controls] for element in elements]
            indices[:, others : others + count] = self.branches[controls]
        return indices

    def _coefficients(self, elements: Sequence[Element]) -> np.ndarray:
        """Shape (element, coefficient)."""
        numbers = self.circuit.numbers
        conditions = self.conditions(numbers)
        first = elements[0]
        if first.parameters or first.kind == "K" or any(type(each.value) is not float for each in elements):
            elements = [
                devices.simplified(resolved_element(each, numbers), conditions, self.element)
                for each in elements
            ]
        stacked: Any = {
            key: np.array([each.parameters[key] for each in elements]) for key in first.parameters
        }
        values: Any = np.array([each.value for each in elements])
        columns = devices.coefficients(first._replace(value=values, parameters=stacked), conditions)
        table = np.empty((len(elements), len(columns)), complex if self.ac else float)
        for index, column in enumerate(columns):
            table[:, index] = column
        return table


def _without_ground(nodes: Collection[str]) -> list[str]:
    return [node for node in nodes if node != GROUND]


def _alike(elements: Sequence[Element], observed: Collection[int]) -> list[_Group]:
    members = defaultdict(list)
    for position, element in enumerate(elements):
        members[element.kind, position in observed, *element.parameters].append(position)
    groups = []
    for positions in members.values():
        pattern = devices.pattern(elements[positions[0]])
        groups.append(_Group(positions, pattern.with_current() if positions[0] in observed else pattern))
    return groups


def _spelled(indices: np.ndarray, spellings: Sequence[str]) -> np.ndarray:
    return indices[:, [LETTERS.index(letter) for letter in "".join(spellings)]].reshape(-1, 4)
