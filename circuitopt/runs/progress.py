"""How a study tells whoever is watching how far it has come."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """`done` of `total` for the present `activity`. With `at_most`, the work may end before the total.

    An `announcement` is worth showing even where progress is not.
    """

    activity: str
    done: int
    total: int
    note: str = ""
    at_most: bool = False
    announcement: str = ""


ProgressCallback = Callable[[Progress], None]
