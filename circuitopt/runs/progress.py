"""How a study tells whoever is watching how far it has come."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """`done` of `total` for the present `activity`. With `at_most`, the work may end before the total."""

    activity: str
    done: int
    total: int
    note: str = ""
    at_most: bool = False


ProgressCallback = Callable[[Progress], None]
