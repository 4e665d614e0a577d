"""The table of an implicit-filtering run, and what it suggests changing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

CONVERGED = "converged"
STENCIL_FAILURE = "stencil failure"
LINE_SEARCH_FAILURE = "line search failure"
ITERATION_LIMIT = "iteration limit"


class Iteration(TypedDict):
    """`ended` says why the scale ended here, and is empty if a step was taken and the scale went on."""

    scale: float
    f: float
    gradient_norm: float
    cutbacks: int
    ended: str


def advice(table: Sequence[Iteration]) -> list[str]:
    """The troubleshooting of the IFFCO manual, applied to the first pass through the scales."""
    endings: dict[float, str] = {}
    stepped = set()
    for row in table:
        if row["ended"]:
            endings.setdefault(row["scale"], row["ended"])
        elif row["scale"] not in endings:
            stepped.add(row["scale"])
    if len(endings) < 3:
        return []
    idle = sum(ended == CONVERGED and scale not in stepped for scale, ended in endings.items())
    failed = [scale for scale, ended in endings.items() if ended == LINE_SEARCH_FAILURE]
    if idle > len(endings) / 2:
        return [
            f"{idle} of {len(endings)} scales converged without a step: tau or function_scale is too large."
        ]
    if len(failed) > len(endings) / 2:
        return [
            f"The line search failed at {len(failed)} of {len(endings)} scales: "
            "tau or function_scale is too small."
        ]
    if failed and max(failed) < sorted(endings)[len(endings) // 2] and min(endings) in failed:
        return [
            f"The line search failed only at scales of {max(failed):.2g} and less, below the noise: "
            "raise smallest_scale to about the cube root of the relative noise."
        ]
    if not failed:
        return [
            "No line search failed. "
            "If the answer is poor, raise largest_scale, lower smallest_scale or restart."
        ]
    return []
