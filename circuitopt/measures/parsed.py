"""Measures that are written as expressions."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from circuitopt.errors import InputError, suggestion
from circuitopt.expressions.functions import FUNCTIONS, function_for, is_random
from circuitopt.expressions.syntax import parse
from circuitopt.expressions.tree import Call, Expression, Name, Number, Reading, rewrite, walk
from circuitopt.measures.catalogue import CATALOGUE, WINDOW, measures_a_curve, with_named_options
from circuitopt.measures.interpreter import SWEEP_NAMES, Interpreter, Rehearsal, probe_of
from circuitopt.measures.measure import Fetch, Measure, Measured, Span
from circuitopt.measures.quantities import PARTS, Quantity
from circuitopt.models.interface import Probe, Trace
from circuitopt.units import parse_quantity

_ALIASES = {"real": "re", "imag": "im", "avg": "mean", "ph": "phase", "cph": "phase", "integ": "integral"}
# What follows the v or i of SPICE's vdb(out), vp(out) and the like.
_READING_PARTS = {"db": "db", "m": "mag", "p": "phase", "r": "re", "i": "im"}
_NEED_NEIGHBOURS = ("at", "phase", "group_delay")
_PLAIN_ARGUMENTS = {"at": ("signal", "point"), **dict.fromkeys([*PARTS, "group_delay"], ("signal",))}


@dataclass(frozen=True)
class ParsedMeasure:
    text: str
    expression: Expression
    probes: tuple[Probe, ...]
    differentiable: ClassVar[bool] = True

    @property
    def pointwise(self) -> bool:
        return not any(measures_a_curve(call) or call.function in _NEED_NEIGHBOURS for call in self._calls)

    @property
    def places_itself(self) -> bool:
        return any(call.function == "at" or dict(call.keywords).keys() & WINDOW for call in self._calls)

    @property
    def _calls(self) -> list[Call]:
        return [node for node in walk(self.expression) if isinstance(node, Call)]

    def reading(self, changes: Mapping[Probe, Probe]) -> ParsedMeasure:
        """The same measure of other probes. Its text stays as it was typed."""

        def changed(node: Expression) -> Expression:
            probe = changes.get(probe_of(node)) if isinstance(node, Name | Reading) else None
            return node if probe is None else Reading(*probe)

        return _measure_of(self.text, rewrite(self.expression, changed))

    def discover(self, fetch: Fetch, kind: str) -> Measure:
        return self

    def check(self, kind: str, span: Span | None = None) -> None:
        _rehearsed(self.expression, Rehearsal(kind, span))

    def unit(self, kind: str, unit_of: Callable[[str], str] | None = None) -> str:
        return _rehearsed(self.expression, Rehearsal(kind, None, unit_of)).unit

    def is_swept(self, kind: str) -> bool | None:
        return _rehearsed(self.expression, Rehearsal(kind, None)).swept

    def is_complex(self, kind: str) -> bool:
        return _rehearsed(self.expression, Rehearsal(kind, None)).is_complex

    def evaluate(self, trace: Trace, kind: str, points: ArrayLike | None = None) -> Measured:
        if isinstance(self.expression, Reading) and points is None and kind != "op":
            # A response as it stands cannot be missing, and a multiplexer's specs are dozens of those.
            signal = trace.signals[self.probes[0]]
            if signal.ndim == 2:
                return Measured(signal, np.zeros(signal.shape[0], bool), "", np.zeros(signal.shape[0]))
        interpreter = Interpreter(trace, kind)
        with np.errstate(all="ignore"):
            return interpreter.measured(interpreter.quantity(self.expression), points)


def parse_measure(text: str) -> Measure:
    """Read a measure, or raise InputError. Its numbers are a problem file's (`1MHz`), not SPICE's."""
    return _measure_of(text, rewrite(parse(text, parse_quantity), _resolved))


def _measure_of(text: str, expression: Expression) -> ParsedMeasure:
    leaves = (node for node in walk(expression) if isinstance(node, Name | Reading))
    probes = (probe_of(leaf) for leaf in leaves if not (isinstance(leaf, Name) and leaf.name in SWEEP_NAMES))
    return ParsedMeasure(text, expression, tuple(dict.fromkeys(probes)))


def _rehearsed(expression: Expression, rehearsal: Rehearsal) -> Quantity:
    with np.errstate(all="ignore"):
        return rehearsal.quantity(expression)


def _resolved(node: Expression) -> Expression:
    """The node in the one spelling that the interpreter knows."""
    if isinstance(node, Reading) and len(node.kind) > 1:
        return Call(_READING_PARTS[node.kind[1:]], (Reading(node.kind[0], node.names),))
    if isinstance(node, Call):
        return _resolved_call(Call(_ALIASES.get(node.function, node.function), node.arguments, node.keywords))
    return Number(math.pi) if node == Name("pi") else node


def _resolved_call(call: Call) -> Expression:
    name = call.function
    if measures_a_curve(call):
        return with_named_options(call)
    whole = [each.value for each in call.arguments if isinstance(each, Number) and each.value.is_integer()]
    is_numbered = bool(whole) and len(whole) == len(call.arguments) and not call.keywords
    if name in _PLAIN_ARGUMENTS and not (name == "group_delay" and is_numbered):
        if call.keywords or len(call.arguments) != len(_PLAIN_ARGUMENTS[name]):
            raise InputError(f"The arguments do not fit. Write {name}({', '.join(_PLAIN_ARGUMENTS[name])}).")
        return call
    if is_random(call):
        raise InputError(f"{name}() is random, and a measure cannot be. Put spreads under [tolerances].")
    if name in FUNCTIONS:
        function_for(call)
        return call
    # A model's own response for one of its ports or channels, such as insertion_loss(3).
    if is_numbered:
        return Reading(name, tuple(f"{number:.0f}" for number in whole))
    known = [*CATALOGUE, *_PLAIN_ARGUMENTS, *filter(str.isidentifier, FUNCTIONS)]
    raise InputError(f"There is no function '{name}'.{suggestion(name, known)}")
