"""Which of a netlist's values a designer is likely to vary, and over what range."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from circuitopt.expressions.tree import names
from circuitopt.models.interface import Model
from circuitopt.netlist.circuit import TEMPERATURE, Circuit, Element, expressions_of
from circuitopt.netlist.names import ADDED_MARK

_MOST_ACTIVE, _MOST_LISTED = 30, 60
_GIVEN_BY_NAME = re.compile(
    r"(r_?r?(s|src|source|gen|l|term)|c_?c?l|.*(load|ant|esr|dcr))_?\d?", re.IGNORECASE
)
# Parts this large only open or close a loop for the simulator.
_TEST_FIXTURES = {"R": 1e9, "C": 0.5, "L": 100.0}


class Candidate(NamedTuple):
    """`doubt` says why it is listed but left out, if it is."""

    name: str
    value: float
    low: float
    high: float
    doubt: str


def candidates(circuit: Circuit, model: Model) -> list[Candidate]:
    """Top-level parameters that the circuit uses, then parts whose values are plain numbers."""
    doubts = {
        name: _parameter_doubt(users) for name, users in _parameter_users(circuit).items() if "." not in name
    }
    own = [each for each in circuit.elements if "." not in each.name and ADDED_MARK not in each.name]
    for element in own:
        if element.kind in "RCL" and isinstance(element.value, float):
            doubts[f"{element.name}.value"] = _element_doubt(element)
        fields = {"M": ("w",), "T": ("z0", "td", "nl")}.get(element.kind, ())
        doubts |= {
            f"{element.name}.{key}": "" for key in fields if isinstance(element.parameters.get(key), float)
        }
    if not any(doubt == "" for doubt in doubts.values()):
        doubts |= _inner_doubts(circuit)
    if not any(doubt == "" for doubt in doubts.values()):
        doubts = dict.fromkeys(doubts or _values_of(own, "VI"), "")
    ranked = sorted(doubts, key=lambda name: doubts[name] != "")[:_MOST_LISTED]
    return [
        _candidate(
            model.find(name)[0], model, doubts[name] or ("" if place < _MOST_ACTIVE else "one of many")
        )
        for place, name in enumerate(ranked)
    ]


def _values_of(elements: Sequence[Element], kinds: str) -> dict[str, Element]:
    return {
        f"{each.name}.value": each
        for each in elements
        if each.kind in kinds and isinstance(each.value, float) and ADDED_MARK not in each.name
    }


def _inner_doubts(circuit: Circuit) -> dict[str, str]:
    """For a test bench, whose design is all inside subcircuits."""
    parameters = {name: "" for name in _parameter_users(circuit) if "." in name}
    return parameters | {
        name: _element_doubt(each) for name, each in _values_of(circuit.elements, "RCL").items()
    }


def _parameter_users(circuit: Circuit) -> dict[str, list[Element]]:
    """For each parameter that is a plain number, the elements that depend on it."""
    roots: dict[str, set[str]] = {}
    for name, value in circuit.parameters.items():
        if isinstance(value, float):
            roots[name] = {name}
        else:
            roots[name] = {root for each in names(value) for root in roots.get(each, ())}
    users: dict[str, list[Element]] = defaultdict(list)
    for element in circuit.elements:
        used = {
            root for each in expressions_of(element) for name in names(each) for root in roots.get(name, ())
        }
        for root in used:
            users[root].append(element)
    own = (name for name in circuit.parameters if name != TEMPERATURE and ADDED_MARK not in name)
    return {name: users[name] for name in own if name in users}


def _parameter_doubt(users: list[Element]) -> str:
    if all(each.kind == "V" for each in users):
        return "sets a source"
    return "looks like a source or a load" if all(map(_element_doubt, users)) else ""


def _element_doubt(element: Element) -> str:
    if _GIVEN_BY_NAME.fullmatch(element.name):
        return "looks like a source or a load"
    value = element.value if isinstance(element.value, float) else 0.0
    return "looks like a test fixture" if value >= _TEST_FIXTURES.get(element.kind, math.inf) else ""


def _candidate(name: str, model: Model, doubt: str) -> Candidate:
    value = model.value(name) or 0.0
    if value == 0:
        return Candidate(name, value, -1.0, 1.0, doubt)
    factor = {"Ω": 10, "F": 10, "H": 10, "m": 5, "A": 5}.get(model.unit(name), 2)
    low, high = sorted(float(f"{each:.2g}") for each in (value / factor, value * factor))
    return Candidate(name, value, low, high, doubt)
