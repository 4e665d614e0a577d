"""The one step between reading and simulating: every dialect's devices as ngspice's plain ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise

from circuitopt.errors import InputError, located, suggestion
from circuitopt.expressions.tree import Reading
from circuitopt.netlist.circuit import Circuit, DeviceModel, Element
from circuitopt.netlist.dialects import laplace, special_functions
from circuitopt.netlist.dialects.ammeters import sensed_by, with_ammeters
from circuitopt.netlist.dialects.formulas import as_source_formula
from circuitopt.netlist.dialects.memory import without_memory
from circuitopt.netlist.dialects.models import plain_model, with_plain_model
from circuitopt.netlist.dialects.translation import Parts, Translation, added, inner_node, without
from circuitopt.netlist.dialects.waveforms import with_plain_waveform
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
_MOST_IN_SERIES = 100


def normalise(circuit: Circuit, files: Files, notes: Notes) -> Circuit:
    translation = Translation(circuit, files, notes)
    translation.models = {key: plain_model(model, translation) for key, model in circuit.models.items()}
    elements: list[Element] = []
    sensed: set[Reading] = set()
    for element in circuit.elements:
        is_bare = not (element.parameters or element.model or element.words or element.waveform)
        if is_bare and element.value and element.kind in "RCVI":
            elements.append(element)
            continue
        with located(element.file, element.line, element.name):
            parts = _plain(element, circuit.models.get(element.model or ""), translation)
        sensed.update(reading for part in parts for reading in sensed_by(part))
        elements += parts
    replaced = _models_of(circuit.elements) - _models_of(elements) if circuit.models else set()
    return replace(
        circuit,
        elements=with_ammeters(elements, sensed) if sensed else elements,
        parameters=translation.parameters,
        spellings=translation.spellings,
        initial_conditions=translation.initial_conditions,
        models={key: model for key, model in translation.models.items() if key not in replaced},
    )


def _models_of(elements: Sequence[Element]) -> set[str | None]:
    return {element.model for element in elements}


def _plain(element: Element, model: DeviceModel | None, translation: Translation) -> list[Element]:
    if element.kind == "K":
        return _pairs(element, translation)
    if element.kind == "D" and "n" in element.parameters:
        return [
            part for each in _in_series(element, translation) for part in _plain(each, model, translation)
        ]
    parts = Parts(element)
    if element.kind == "A" and element.model is None:
        special_functions.realised(element, parts, translation)
        return parts.elements
    element = _plain_passive(element, translation)
    element, *parasitics = _with_parasitics(element, translation) if element.kind in "CLVIB" else [element]
    if element.behaviour:
        element = without_memory(_with_plain_formula(element, translation), parts, translation)
    if model is not None:
        element = with_plain_model(element, model, translation)
    if element.waveform:
        element = with_plain_waveform(element, parts, translation)
    if laplace.TRANSFER in element.parameters and element.kind == "B":
        element = laplace.realised(element, parts, translation)
    _check_parameters(element)
    return [element, *parasitics, *parts.elements]


def _with_plain_formula(element: Element, translation: Translation) -> Element:
    assert element.behaviour is not None
    dialect, written = translation.dialect(element), element.behaviour.expression
    formula = as_source_formula(written, dialect)
    if dialect is not Dialect.NGSPICE and formula != as_source_formula(written, Dialect.NGSPICE):
        translation.note(element, f"powers of negative numbers are taken as {dialect.value} takes them.")
    return element._replace(behaviour=element.behaviour._replace(expression=formula))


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
    dialect = translation.dialect(element)
    if element.kind in "CL" and "ic" in element.parameters and dialect is not Dialect.NGSPICE:
        translation.note(element, f"ic= holds only in a transient with 'uic', unlike in {dialect.value}.")
    if element.kind == "L" and "rser" not in element.parameters and dialect is Dialect.LTSPICE:
        translation.note(element, "the 1 mΩ that LTspice puts in series is left out. Add Rser=1m to have it.")
    return element


def _in_series(diode: Element, translation: Translation) -> list[Element]:
    """LTspice's `N=3` is three diodes."""
    count = translation.number(diode.parameters["n"])  # type: ignore[arg-type]
    if count % 1 or not 1 <= count <= _MOST_IN_SERIES:
        raise InputError(f"n= counts diodes in series, so it is a whole number up to {_MOST_IN_SERIES}.")
    places = range(1, int(count))
    nodes = [diode.nodes[0], *(inner_node(diode, f"series{place}") for place in places), diode.nodes[1]]
    return [
        diode._replace(name=name, nodes=pair, parameters=without(diode.parameters, "n"))
        for name, pair in zip([diode.name, *nodes[1:-1]], pairwise(nodes), strict=True)
    ]


def _with_parasitics(element: Element, translation: Translation) -> list[Element]:
    """LTspice's Rser and Lser are in series with the part, and its Rpar and Cpar across the whole."""
    given = {
        key: element.parameters[key] for key in (*_IN_SERIES, *_IN_PARALLEL) if key in element.parameters
    }
    if not given:
        return [element]
    parts, (first, last) = [], element.nodes
    for key, setting in given.items():
        if setting == 0.0 or (key in _IN_SERIES and element.kind == "I"):
            continue
        translation.note(
            element, "its series and parallel parasitics are simulated as elements of their own."
        )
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
