"""A `.meas` line as data, in the spellings of ngspice, HSPICE and LTspice."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

from circuitopt.errors import InputError
from circuitopt.expressions import syntax
from circuitopt.expressions.tree import Call, Expression, Number, rewrite

PIN_CURRENTS = frozenset({"ic", "ib", "ie", "id", "ig", "is", "ix"})
_REDUCTIONS = ("avg", "min", "max", "pp", "rms", "integ", "min_at", "max_at")
_SPELLINGS = {"integral": "integ", "derivative": "deriv", "expr": "param"}
_OPENERS = frozenset({*_REDUCTIONS, *_SPELLINGS, "find", "deriv", "param", "when", "trig"})
_EDGES = ("rise", "fall", "cross")
_CLAUSES = frozenset({"when", "at", "trig", "targ", "val", "td", "from", "to", *_EDGES})
_PIECE = re.compile(r"'[^']*'|\"[^\"]*\"|[\w.$#]+|\S")
_EQUALS = re.compile(r"(?<![<>=!])=(?!=)")
_EXAMPLE = "such as 'MAX v(out) FROM=1m TO=2m', 'FIND v(out) AT=1m' or 'WHEN v(out)=0.5 RISE=1'"
_parse = partial(syntax.parse, readings=syntax.READINGS | PIN_CURRENTS)


class Crossing(NamedTuple):
    """Where `signal` passes `level` for the `number`th time (None: the last) from `delay` on."""

    signal: Expression
    level: Expression
    edge: str
    number: Expression | None
    delay: Expression | None


Event = Expression | Crossing
"""A place on the sweep."""


class Meas(NamedTuple):
    """`operation` is `param`, `find`, `deriv`, `when`, `trig` or a reduction; it acts on `subject`.

    `first` is the place of a `find`, `deriv` or `when`. Otherwise `first` and `second` are TRIG and TARG.
    """

    operation: str
    subject: Expression | None = None
    first: Event | None = None
    second: Event | None = None
    low: Expression | None = None
    high: Expression | None = None

    def expressions(self) -> Iterator[Expression]:
        for part in self[1:]:
            parts = part if isinstance(part, Crossing) else (part,)
            yield from (each for each in parts if each is not None and not isinstance(each, str))

    def rewritten(self, change: Callable[[Expression], Expression]) -> Meas:
        """With every node of every expression passed through `change`."""

        def changed(part: Any) -> Any:
            if isinstance(part, Crossing):
                return Crossing._make(map(changed, part))
            return part if part is None or isinstance(part, str) else rewrite(part, change)

        return Meas._make(map(changed, self))


def parse_meas(text: str) -> Meas:
    """Read what follows the result's name."""
    clauses = _clauses(text)
    operation, subject = clauses[0]
    if operation in ("when", "trig"):
        subject = ""
    else:
        del clauses[0]
    limits = {keyword: _parse(value) for keyword, value in clauses if keyword in ("from", "to")}
    groups: list[list[tuple[str, str]]] = []
    for keyword, value in (clause for clause in clauses if clause[0] not in limits):
        if not groups or keyword in ("when", "trig", "targ"):
            groups.append([])
        groups[-1].append((keyword, value))
    events = {group[0][0]: group for group in groups}
    if operation in _REDUCTIONS and len(events.get("td", ())) == 1:
        delay = _parse(events.pop("td")[0][1])
        limits["from"] = Call("max", (delay, limits.get("from", delay)))
    allowed = {"param": (), "when": ("when",), "find": ("when", "at"), "deriv": ("when", "at")}
    for keyword in events.keys() - allowed.get(operation, ("trig", "targ")):
        raise InputError(f"{keyword.upper()} does not go with {operation.upper()}.")
    if operation == "trig" and "targ" not in events:
        raise InputError("TRIG needs a TARG.")
    first = events.get("trig") or events.get("when") or events.get("at")
    return Meas(
        operation,
        None if operation in ("when", "trig") else _parse(subject),
        _event(first) if first else None,
        _event(events["targ"]) if "targ" in events else None,
        limits.get("from"),
        limits.get("to"),
    )


def _clauses(text: str) -> list[tuple[str, str]]:
    """Keywords and what follows each. Where an operand is due, a keyword is a parameter's name."""
    text = text.strip().lower()
    pieces = list(_PIECE.finditer(text))
    if text.startswith(("=", "'", "{")):
        return [("param", text.removeprefix("="))]
    if not pieces or pieces[0][0] not in _OPENERS:
        raise InputError(f"'{text}' is not a measurement that is understood. Write one {_EXAMPLE}.")
    keywords, depth, operand_due = [pieces[0]], 0, True
    for piece in pieces[1:]:
        at_time = piece[0] == "at" and keywords[-1][0] in ("trig", "targ")
        if depth == 0 and piece[0] in _CLAUSES and (at_time or not operand_due):
            keywords.append(piece)
            operand_due = True
        else:
            depth += (piece[0] in "({") - (piece[0] in ")}")
            operand_due = piece[0] in "=+-*/^<>?:,&|!({"
    ends = [*(keyword.start() for keyword in keywords[1:]), len(text)]
    return [
        (_SPELLINGS.get(keyword[0], keyword[0]), text[keyword.end() : end].strip().removeprefix("=").strip())
        for keyword, end in zip(keywords, ends, strict=True)
    ]


def _event(clauses: Sequence[tuple[str, str]]) -> Event:
    given = dict(clauses)
    if "at" in given:
        return _parse(given["at"])
    signal, *level = _EQUALS.split(clauses[0][1], maxsplit=1)
    level += [given["val"]] if "val" in given else []
    if len(level) != 1:
        raise InputError(f"{clauses[0][0].upper()} needs one level, as in v(out)=0.5 or v(out) VAL=0.5.")
    edge = next((edge for edge in _EDGES if edge in given), "cross")
    count = given.get(edge)
    return Crossing(
        _parse(signal),
        _parse(level[0]),
        edge,
        None if count in ("last", "-1") else _parse(count) if count else Number(1.0),
        _parse(given["td"]) if "td" in given else None,
    )
