"""LTspice can sense the current into any pin, and ngspice only that of a voltage source: so add one."""

from __future__ import annotations

from circuitopt.errors import InputError
from circuitopt.expressions.tree import Expression, Reading, readings, rewrite
from circuitopt.netlist.circuit import Element, sets_voltage
from circuitopt.netlist.dialects.translation import added, inner_node
from circuitopt.netlist.vocabulary import PIN_LETTERS

_METERED_KINDS = "RCLIDBFGSQJMZ"


def sensed_by(element: Element) -> list[Reading]:
    if element.behaviour is None:
        return [Reading("i", (name,)) for name in element.controls if element.kind in "FHW"]
    return [each for each in readings(element.behaviour.expression) if each.kind != "v"]


def with_ammeters(elements: list[Element], sensed: set[Reading]) -> list[Element]:
    wanted: dict[str, list[str]] = {}
    for reading in sensed:
        wanted.setdefault(reading.names[0], []).append(reading.kind)
    ammeters: dict[Reading, str] = {}
    metered = []
    for element in elements:
        for kind in sorted(wanted.get(element.name.lower(), ())):
            if (pin := _pin(element, kind)) is not None:
                nodes, inner = list(element.nodes), inner_node(element, kind)
                metered.append(added(element, kind, "V", (nodes[pin], inner), 0.0))
                nodes[pin] = ammeters[Reading(kind, (element.name.lower(),))] = inner
                element = element._replace(nodes=tuple(nodes))
        metered.append(element)
    return [_sensing(element, ammeters) for element in metered]


def _pin(element: Element, kind: str) -> int | None:
    """Where `i` or `ic` needs an ammeter, if anywhere."""
    if kind == "i":
        return 0 if element.kind in _METERED_KINDS and not sets_voltage(element) else None
    place = PIN_LETTERS.get(element.kind, "")[: len(element.nodes)].find(kind[1])
    return place if place >= 0 else None


def _sensing(element: Element, ammeters: dict[Reading, str]) -> Element:
    def redirected(node: Expression) -> Expression:
        if not isinstance(node, Reading):
            return node
        if node not in ammeters and node.kind not in ("v", "i"):
            message = f"{element.name} reads {node.kind}({node.names[0]}), but no transistor has that pin."
            raise InputError(message, element.file, element.line)
        return Reading("i", (ammeters[node],)) if node in ammeters else node

    if element.behaviour:
        formula = rewrite(element.behaviour.expression, redirected)
        return element._replace(behaviour=element.behaviour._replace(expression=formula))
    if element.kind in "FHW":
        return element._replace(
            controls=tuple(ammeters.get(each, each.names[0]) for each in sensed_by(element))
        )
    return element
