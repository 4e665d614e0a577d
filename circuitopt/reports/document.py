"""A report as data. A study says what to show; the terminal, HTML and notebook views decide how.

All text is plain: each view escapes it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Tone = Literal["good", "bad", "caution", "plain"]


class Marked(NamedTuple):
    text: str
    tone: Tone


@dataclass(frozen=True)
class Table:
    """The terminal shows the first `terminal_rows` rows (none at 0) and says how many more there are."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str | Marked]]
    caption: str = ""
    terminal_rows: int = 30


@dataclass(frozen=True)
class Notes:
    title: str
    lines: Sequence[str]
    in_terminal: bool = True


@dataclass(frozen=True)
class Plot:
    """`draw` fills an empty figure of `size` inches, and is called only when the plot is wanted."""

    title: str
    draw: Callable[[Figure], None]
    caption: str = ""
    size: tuple[float, float] = (8.0, 3.4)


Section = Table | Notes | Plot


@dataclass(frozen=True)
class Report:
    title: str
    verdict: Marked
    summary: str
    sections: Sequence[Section]
