"""The one step between reading and simulating: every dialect's devices as ngspice's plain ones."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

from circuitopt.errors import InputError, located, suggestion
from circuitopt.expressions.tree import Expression, Reading, readings, rewrite
from circuitopt.netlist.circuit import Circuit, DeviceModel, Element, sets_voltage
from circuitopt.netlist.dialects import laplace
from circuitopt.netlist.dialects.formulas import as_source_formula
from circuitopt.netlist.dialects.models import plain_model, with_plain_model
from circuitopt.netlist.dialects.translation import Translation, added, inner_node, without
from circuitopt.netlist.files import Dialect, Files
from circuitopt.netlist.names import ADDED_MARK
from circuitopt.netlist.notes import Notes
from circuitopt.netlist.vocabulary import INSTANCE_PARAMETERS

_IN_SERIES = {"rser": "R", "lser": "L"}
_IN_PARALLEL = {"rpar": "R", "cpar": "C"}
_RARER_PARAMETERS = {
    "R": ("noisy", "noise", "tce", "bv_max"),
    "C": ("bv_max",),
    "L": ("nt",),
    "V": ("acphase", "portnum", "z0", "r", "td"),
    "I": ("acphase", "r", "td"),
    "B": ("m", "tc1", "tc2", "temp", "dtemp", "reciproctc", "reciprocm"),
    "E": (),
    "F": (),
    "G": (),
    "H": (),
    "T": ("z0", "td", "f", "ic", "rel", "abs"),
}
_SMALLEST_RESISTANCE = 1e-3
_SINE_ARGUMENTS = 6


def normalise(circuit: Circuit, files: Files, notes: Notes) -> Circuit:
    translation = Translation(circuit, files, notes)
    translation.models = {key: plain_model(model, translation) for key, model in circuit.models.items()}
    elements: list[Element] = []
    sensed: set[str] = set()
    for element in circuit.elements:
        if (
            element.value
            and not (element.parameters or element.model or element.words or element.waveform)
            and element.kind in "RCVI"
        ):
            elements.append(element)
            continue
        with located(element.file, element.line, element.name):
            parts = _plain(element, circuit.models.get(element.model or ""), translation)
        sensed.update(name for part in parts for name in _sensed_by(part))
        elements += parts
    if sensed:
        elements = _with_ammeters(elements, sensed)
    unused = (
        {element.model for element in circuit.elements} - {element.model for element in elements}
        if circuit.models
        else set()
    )
    return replace(
        circuit,
        elements=elements,
        parameters=translation.parameters,
        spellings=translation.spellings,
        models={key: model for key, model in translation.models.items() if key not in unused},
    )


def _plain(element: Element, model: DeviceModel | None, translation: Translation) -> list[Element]:
    if element.kind == "K":
        return _pairs(element, translation)
    if element.behaviour:
        dialect = translation.dialect(element)
        formula = as_source_formula(element.behaviour.expression, dialect)
        if formula != as_source_formula(element.behaviour.expression, Dialect.NGSPICE):
            translation.note(element, f"powers of negative numbers are taken as {dialect.value} takes them.")
        element = element._replace(behaviour=element.behaviour._replace(expression=formula))
    if model is not None:
        element = with_plain_model(element, model, translation)
    element = (
        _plain_waveform(element, translation) if element.waveform else _plain_passive(element, translation)
    )
    element, *parts = _with_parasitics(element, translation) if element.kind in "CLVIB" else [element]
    if laplace.TRANSFER in element.parameters and element.kind == "B":
        element, *filter_parts = laplace.realised(element, translation.keep, translation.number)
        parts += filter_parts
    _check_parameters(element)
    return [element, *parts]


def _pairs(coupling: Element, translation: Translation) -> list[Element]:
    if len(coupling.controls) == 2 or coupling.value is None:
        return [coupling]
    translation.note(coupling, "every pair of its inductors is given the same coupling, as in LTspice.")
    is_taken = coupling.name.lower() in translation.parameters
    value = translation.parameter(coupling.name + ".value" * is_taken, coupling.value)
    return [
        coupling._replace(name=f"{coupling.name}{ADDED_MARK}{number}", controls=pair, value=value)
        for number, pair in enumerate(combinations(coupling.controls, 2), 1)
    ]


def _plain_passive(element: Element, translation: Translation) -> Element:
    if "noiseless" in element.words:
        quiet = {"noisy": 0.0} if element.kind == "R" else {}
        words = tuple(word for word in element.words if word != "noiseless")
        element = element._replace(parameters={**element.parameters, **quiet}, words=words)
    if element.kind == "R" and element.value == 0.0:
        translation.note(element, "a resistance of zero is taken as 1 mΩ, as in ngspice.")
        return element._replace(value=_SMALLEST_RESISTANCE)
    if (
        element.kind == "L"
        and "rser" not in element.parameters
        and translation.dialect(element) is Dialect.LTSPICE
    ):
        translation.note(element, "the 1 mΩ that LTspice puts in series is left out. Add Rser=1m to have it.")
    return element


def _plain_waveform(source: Element, translation: Translation) -> Element:
    assert source.waveform is not None
    shape, arguments = source.waveform
    if shape == "sin" and len(arguments) > _SINE_ARGUMENTS:
        if arguments[-1] != 0.0:
            translation.note(source, "ngspice cannot stop a sine after some cycles, so this one runs on.")
        return source._replace(waveform=source.waveform._replace(arguments=arguments[:_SINE_ARGUMENTS]))
    if shape in ("trnoise", "trrandom"):
        translation.note(source, f"{shape} is random, so no two transients will be alike.")
    if shape == "pulse" and 0.0 in arguments[3:5] and translation.dialect(source) is Dialect.LTSPICE:
        translation.note(
            source, "an edge of no length takes one time step, not LTspice's tenth of the pulse."
        )
    return source


def _with_parasitics(element: Element, translation: Translation) -> list[Element]:
    """LTspice's Rser and Lser are in series with the part, and its Rpar and Cpar across the whole."""
    given = {
        key: element.parameters[key] for key in (*_IN_SERIES, *_IN_PARALLEL) if key in element.parameters
    }
    if not given:
        return [element]
    translation.note(element, "its series and parallel parasitics are simulated as elements of their own.")
    parts, (first, last) = [], element.nodes
    for key, setting in given.items():
        if setting == 0.0 or (key in _IN_SERIES and element.kind == "I"):
            continue
        value = translation.parameter(f"{element.name}.{key}", setting)
        if key in _IN_SERIES:
            parts.append(added(element, key, _IN_SERIES[key], (first, inner_node(element, key)), value))
            first = inner_node(element, key)
        else:
            parts.append(added(element, key, _IN_PARALLEL[key], element.nodes, value))
    return [element._replace(nodes=(first, last), parameters=without(element.parameters, *given)), *parts]


def _check_parameters(element: Element) -> None:
    """Semiconductors have too many to list, and ngspice names any that it does not know."""
    if element.kind in _RARER_PARAMETERS:
        known = {*INSTANCE_PARAMETERS.get(element.kind, ()), *_RARER_PARAMETERS[element.kind]}
        for key in element.parameters:
            if key not in known:
                raise InputError(f"It has no parameter '{key}'.{suggestion(key, sorted(known))}")


def _sensed_by(element: Element) -> list[str]:
    if element.behaviour is None:
        return list(element.controls) if element.kind in "FHW" else []
    return [each.names[0] for each in readings(element.behaviour.expression) if each.kind == "i"]


def _with_ammeters(elements: list[Element], sensed: set[str]) -> list[Element]:
    """LTspice can sense the current of any two-terminal part, and ngspice only that of a voltage source."""
    ammeters: dict[str, str] = {}
    metered = []
    for element in elements:
        if element.name.lower() in sensed and not sets_voltage(element) and element.kind in "RCLIDBFGS":
            inner = inner_node(element, "i")
            ammeters[element.name.lower()] = inner
            metered.append(added(element, "i", "V", (element.nodes[0], inner), 0.0))
            element = element._replace(nodes=(inner, *element.nodes[1:]))
        metered.append(element)
    return [_sensing(element, ammeters) for element in metered] if ammeters else elements


def _sensing(element: Element, ammeters: dict[str, str]) -> Element:
    def redirected(node: Expression) -> Expression:
        if isinstance(node, Reading) and node.kind == "i":
            return Reading("i", tuple(ammeters.get(name, name) for name in node.names))
        return node

    if element.behaviour:
        formula = rewrite(element.behaviour.expression, redirected)
        return element._replace(behaviour=element.behaviour._replace(expression=formula))
    if element.kind in "FHW":
        return element._replace(controls=tuple(ammeters.get(name, name) for name in element.controls))
    return element
