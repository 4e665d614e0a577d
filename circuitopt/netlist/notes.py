"""The assumptions made in reading a netlist: one warning for each kind, however many lines it applies to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Protocol

from circuitopt.errors import with_place

_NAMES_SHOWN = 8


class Placed(Protocol):
    @property
    def file(self) -> str: ...

    @property
    def line(self) -> int: ...


class Notes:
    def __init__(self) -> None:
        self._first: dict[str, str] = {}
        self._places: dict[str, set[tuple[str, int]]] = {}

    def add(self, message: str, where: Placed, topic: str = "") -> None:
        """Of the messages that share a `topic`, only the first is spelled out."""
        topic = topic or message
        self._first.setdefault(topic, with_place(message, where.file, where.line or None))
        self._places.setdefault(topic, set()).add((where.file, where.line))

    @property
    def warnings(self) -> list[str]:
        return [first + _others(len(self._places[topic]) - 1) for topic, first in self._first.items()]


def _others(count: int) -> str:
    return f" Likewise on {count:,} more line{'s' * (count > 1)}." if count else ""


def listed(names: Iterable[str]) -> str:
    """`a, b and c`, cut short if there are many."""
    *others, last = dict.fromkeys(names)
    if len(others) >= _NAMES_SHOWN:
        others, last = others[:_NAMES_SHOWN], f"{len(others) + 1 - _NAMES_SHOWN:,} more"
    return f"{', '.join(others)} and {last}" if others else last
