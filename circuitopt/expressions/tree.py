"""The parsed form of an expression. Nodes are immutable, hashable and picklable."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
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


def operands(call: Call) -> tuple[Expression, ...]:
    return (*call.arguments, *(value for _, value in call.keywords))


def walk(expression: Expression) -> Iterator[Expression]:
    """Every node, parents first and from left to right."""
    waiting = [expression]
    while waiting:
        node = waiting.pop()
        yield node
        if isinstance(node, Call):
            waiting.extend(reversed(operands(node)))


def names(expression: Expression) -> tuple[str, ...]:
    """The bare names that it uses, each once, in order of appearance."""
    return tuple(dict.fromkeys(node.name for node in walk(expression) if isinstance(node, Name)))


def readings(expression: Expression) -> tuple[Reading, ...]:
    return tuple(dict.fromkeys(node for node in walk(expression) if isinstance(node, Reading)))


def rewrite(expression: Expression, change: Callable[[Expression], Expression]) -> Expression:
    """Pass every node through `change`, children first. What `change` returns is not visited again."""
    if not isinstance(expression, Call):
        return change(expression)
    changed = []
    for operand in operands(expression):
        changed.append(rewrite(operand, change))
    count = len(expression.arguments)
    keywords = tuple(zip((key for key, _ in expression.keywords), changed[count:], strict=True))
    return change(Call(expression.function, tuple(changed[:count]), keywords))


def substitute(expression: Expression, values: Mapping[str, Expression]) -> Expression:
    """Replace whole names, all at once."""
    return rewrite(expression, lambda node: values.get(node.name, node) if isinstance(node, Name) else node)
