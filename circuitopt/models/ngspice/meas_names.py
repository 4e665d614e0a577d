"""The names in a `.meas` line, as each tool spells them, turned into those of the flat circuit."""

from __future__ import annotations

import re
from collections.abc import Container

from circuitopt.errors import InputError
from circuitopt.expressions.tree import Expression, Name, Reading
from circuitopt.models.ngspice.meas_syntax import PIN_CURRENTS
from circuitopt.netlist.circuit import Circuit
from circuitopt.netlist.lookup import element_named
from circuitopt.netlist.vocabulary import PIN_LETTERS

_BRANCH = "#branch"


def in_flat_names(node: Expression, circuit: Circuit) -> Expression:
    """The current into a pin becomes `i(element, place of the pin among its nodes)`."""
    if isinstance(node, Name):
        return _vector(node, circuit)
    if not isinstance(node, Reading):
        return node
    if node.kind in PIN_CURRENTS:
        return _pin_current(node, circuit)
    if node.kind[0] == "i" and len(node.names) > 1:
        raise InputError(f"{node.kind}() takes the name of one element.")
    known = circuit.positions if node.kind[0] == "i" else circuit.nodes
    return Reading(node.kind, tuple(flat_name(name, known) for name in node.names))


def _vector(name: Name, circuit: Circuit) -> Expression:
    """ngspice calls a node's voltage by the node's name, and a source's current `v1#branch`."""
    if name.name.endswith(_BRANCH):
        return Reading("i", (flat_name(name.name.removesuffix(_BRANCH), circuit.positions),))
    results = (each.name.lower() for each in circuit.measurements)
    is_node = name.name in circuit.nodes and name.name not in (*circuit.parameters, *results)
    return Reading("v", (name.name,)) if is_node else name


def _pin_current(reading: Reading, circuit: Circuit) -> Reading:
    written = f"{reading.kind}({','.join(reading.names)})"
    if reading.kind == "ix":
        raise InputError(f"{written} cannot be measured. Put a 0 V source in that wire, and name it.")
    element = element_named(circuit, flat_name(reading.names[0], circuit.positions))
    pin = PIN_LETTERS.get(element.kind, "")[: len(element.nodes)].find(reading.kind[1])
    if pin < 0:
        raise InputError(f"{written} names a pin that {element.name} does not have.")
    return Reading("i", (element.name.lower(), str(pin)))


def flat_name(name: str, known: Container[str]) -> str:
    """ngspice writes `r.xu1.r2` for `xu1.r2`, LTspice `u1:r2` without the X that it added, PSpice `[out]`."""
    *instances, last = re.sub(r"^[a-z]\.(?=x)", "", name.strip("[]")).split(":")
    flat = ".".join([*(each if each.startswith("x") else f"x{each}" for each in instances), last])
    return flat if name not in known and flat in known else name
