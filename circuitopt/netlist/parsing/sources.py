"""Independent sources: their DC and AC values, waveforms and ports."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

from circuitopt.errors import InputError, suggestion
from circuitopt.expressions.tree import Call
from circuitopt.netlist.cards import Token, inside, shown, tokens, ungrouped
from circuitopt.netlist.circuit import Element, Value, Waveform
from circuitopt.netlist.dialects.formulas import as_expression
from circuitopt.netlist.files import Dialect
from circuitopt.netlist.parsing.line import Line
from circuitopt.netlist.vocabulary import WAVEFORM_ARGUMENTS

_SHAPES = {**{shape: shape for shape in WAVEFORM_ARGUMENTS}, "sine": "sin"}
_KEYWORDS = frozenset({*_SHAPES, "dc", "ac", "portnum", "z0", "distof1", "distof2", "load"})
_PARAMETERS = ("acmag", "acphase", "portnum", "z0", "r", "td", "m", "rser", "cpar", "rpar")
_ARGUMENT_COUNTS = {"pulse": 8, "sin": 7, "exp": 6, "sffm": 7, "am": 7, "trnoise": 7, "trrandom": 5}
_HEAD = re.compile(r"[a-z]\w*(?=\(|$)", re.IGNORECASE)
_MOST_REPEATED_POINTS = 200_000


@dataclass
class _Clause:
    """A keyword and the values that follow it."""

    keyword: str
    end: int
    values: list[Token] = field(default_factory=list)


def independent_source(line: Line) -> Element:
    nodes, rest = line.nodes(tokens(line.card.text, len(line.name)), 2, "a value")
    line.openings = {"value": (line.openings["value"][0], " DC "), "acmag": (len(line.card.text), " AC ")}
    element = line.element(nodes)
    for clause in _clauses(rest):
        if clause.keyword in _SHAPES:
            element = element._replace(waveform=_waveform(line, _SHAPES[clause.keyword], clause.values))
        elif clause.keyword == "dc":
            element = element._replace(value=_single(line, clause, "value")) if clause.values else element
        elif clause.keyword == "ac":
            _take_ac(line, clause)
        elif clause.keyword in _PARAMETERS:
            line.parameters[clause.keyword] = _single(line, clause, clause.keyword)
        elif clause.keyword == "load":
            line.note("'load' is ignored: the source draws its current at any voltage.")
        elif not clause.keyword.startswith("distof"):
            raise InputError(_unknown(clause.keyword))
    return element


def _unknown(keyword: str) -> str:
    if keyword in ("file", "wavefile"):
        return "A waveform cannot be read from a file. Put its points in PWL(…)."
    return f"A source has no '{shown(keyword)}'.{suggestion(keyword, [*_KEYWORDS, *_PARAMETERS])}"


def _clauses(given: list[Token]) -> list[_Clause]:
    clauses = [_Clause("dc", 0)]
    texts = ["", *(token.text for token in given), ""]
    for before, token, after in zip(texts, given, texts[2:], strict=False):
        head = _HEAD.match(token.text)
        keyword = head[0].lower() if head and before != "=" else ""
        if keyword in _KEYWORDS or (keyword and after == "="):
            clauses.append(_Clause(keyword, token.end, ungrouped(inside(token)) if "(" in token.text else []))
        elif token.text not in ("=", '""'):
            is_list = clauses[-1].keyword in _SHAPES
            clauses[-1].values += ungrouped([token]) if is_list else [token]
    return clauses


def _single(line: Line, clause: _Clause, key: str) -> Value:
    if len(clause.values) != 1:
        raise line.misshapen(f"2 nodes and one value for {clause.keyword.upper()}")
    return line.value(clause.values[0], key)


def _take_ac(line: Line, clause: _Clause) -> None:
    if len(clause.values) > 2:
        raise line.misshapen("a magnitude and a phase after AC")
    line.parameters["acmag"] = 1.0
    line.openings["acmag"] = clause.end, " "
    for key, token in zip(("acmag", "acphase"), clause.values, strict=False):
        line.parameters[key] = line.value(token, key)


def _waveform(line: Line, shape: str, given: list[Token]) -> Waveform | None:
    if not given:
        return None
    if shape == "pwl":
        return Waveform(shape, _corners(line, given))
    if not 2 <= len(given) <= _ARGUMENT_COUNTS[shape]:
        raise InputError(f"{shape.upper()} takes 2 to {_ARGUMENT_COUNTS[shape]} values, not {len(given)}.")
    line.places.update(zip(WAVEFORM_ARGUMENTS[shape], given, strict=False))
    return Waveform(shape, tuple(line.value(token) for token in given))


def _corners(line: Line, given: list[Token]) -> tuple[Value, ...]:
    """Times and values. LTspice's `+2n` is that long after the last time, and its repeats are written out."""
    text = " ".join(token.text for token in given).lower()
    if "file" in text.split():
        raise InputError(_unknown("file"))
    if "=" in text.split():
        raise InputError("PWL takes only times and values between its parentheses.")
    if text.startswith("repeat forever") and text.endswith("endrepeat") and text.count("repeat") == 2:
        line.parameters["r"] = 0.0
        given = given[2:-1]
    elif "repeat" in text.split():
        return _repeated(line, given)
    if len(given) % 2 or not given:
        raise InputError("PWL takes pairs of a time and a value, but one of them is missing.")
    corners: list[Value] = []
    for time, level in zip(given[::2], given[1::2], strict=True):
        is_relative = time.text[0] == "+" and bool(corners) and not _is_signed_throughout(line, given)
        if is_relative:
            line.note("a PWL time that starts with '+' is counted from the time before it.")
        corners += [
            _sum(corners[-2], line.value(time)) if is_relative else line.value(time),
            line.value(level),
        ]
    return tuple(corners)


def _is_signed_throughout(line: Line, given: list[Token]) -> bool:
    """A program that prints every number with its sign means no more by it."""
    return given[0].text[0] == "+" and line.dialect is Dialect.NGSPICE


def _repeated(line: Line, given: list[Token]) -> tuple[Value, ...]:
    words = [token.text.lower() for token in given]
    if words[:2] != ["repeat", "for"] or words[-1] != "endrepeat" or words.count("repeat") > 1:
        raise InputError("Only a PWL that repeats as a whole can be read: 'repeat for 3 (…) endrepeat'.")
    period, count = _corners(line, given[3:-1]), int(line.scope.number(given[2].text, line.card))
    if not 0 < count * len(period) <= _MOST_REPEATED_POINTS:
        raise InputError(f"A PWL cannot be repeated {count:,} times. Use 'repeat forever'.")
    corners = list(period)
    for _ in range(count - 1):
        start = corners[-2]
        for time, level in zip(period[::2], period[1::2], strict=True):
            corners += [] if time == 0.0 else [_sum(start, time), level]
    return tuple(corners)


def _sum(first: Value, second: Value) -> Value:
    if isinstance(first, float) and isinstance(second, float):
        return first + second
    return Call("+", (as_expression(first), as_expression(second)))
