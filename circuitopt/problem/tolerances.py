"""How far parts stray from their nominal values."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

from circuitopt.errors import InputError
from circuitopt.models.interface import Model
from circuitopt.problem.document import Origin, dotted_entries, known_keys, table
from circuitopt.units import is_percentage, parse_quantity

_KEYS = ("tolerance", "sigma", "matched")


@dataclass(frozen=True)
class Tolerance:
    """`width` is a uniform half-width or a normal σ: a fraction if `relative`, else in the part's unit.

    With `matched`, all of `names` move together.
    """

    pattern: str
    names: tuple[str, ...]
    width: float
    relative: bool
    normal: bool
    matched: bool
    origin: Origin


def build_tolerances(given: object, origin: Origin, model: Model) -> list[Tolerance]:
    """One for each entry, in the file's order. A part may be named by several."""
    tolerances = []
    for pattern, entry, place in dotted_entries(table(given, origin, "[tolerances]"), _KEYS, origin):
        keys = entry if isinstance(entry, Mapping) else {"tolerance": entry}
        keys = known_keys(keys, _KEYS, place, f"tolerance {pattern}")
        with place.locating(f"tolerance {pattern}"):
            if ("sigma" in keys) == ("tolerance" in keys):
                raise InputError('Write "1%" for a uniform spread, or { sigma = "1%" } for a normal one.')
            spread = keys.get("sigma", keys.get("tolerance"))
            width = parse_quantity(
                spread.lstrip("± ").removeprefix("+/-") if isinstance(spread, str) else spread
            )
            if width < 0 or not isinstance(keys.get("matched", False), bool):
                raise InputError("A spread cannot be negative, and matched is true or false.")
            names = tuple(model.find(pattern))
        tolerances.append(
            Tolerance(
                pattern,
                names,
                width,
                is_percentage(spread),
                "sigma" in keys,
                keys.get("matched", False),
                place,
            )
        )
    return tolerances
