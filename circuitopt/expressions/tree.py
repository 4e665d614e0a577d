"""The parsed form of an expression. Nodes are immutable, hashable and picklable."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    """A parameter, constant or result, in lower case. It may hold dots: `x1.gain`."""

    name: str


@dataclass(frozen=True, slots=True)
class Reading:
    """`v(a,b)`, `i(vdd)`, `s(2,1)` and the like: the arguments are lower-case names, not arithmetic."""

    kind: str
    names: tuple[str, ...]


@dataclass(frozen=True, slots=True)
class Call:
    """A function in lower case, or an operator by its symbol: `+`, `**`, `<=`, `&&`, `neg`, `!`, `?:`."""

    function: str
    arguments: tuple[Expression, ...]
    keywords: tuple[tuple[str, Expression], ...] = ()


Expression = Number | Name | Reading | Call
