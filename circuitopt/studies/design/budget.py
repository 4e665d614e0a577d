"""How many simulations a design may spend when the user does not say. No clock has a say in it."""

from __future__ import annotations

from circuitopt.problem.setup import Setup

# Simulations for each variable, and one more, by how dear they are.
_CHEAP, _SMALL_SIGNAL, _TRANSIENT, _COMMAND = 1200, 300, 200, 100
_MOST_CHEAP = 20_000
_CORNERS_THAT_BIND = 4


def default_budget(setup: Setup, cheap: bool) -> int:
    size = int(setup.space.movable.sum()) + 1
    if cheap:
        single = min(_CHEAP * size, _MOST_CHEAP)
    elif setup.problem.command is not None:
        single = _COMMAND * size
    else:
        transient = any(each.analysis.kind == "tran" for each in setup.observations)
        single = (_TRANSIENT if transient else _SMALL_SIGNAL) * size
    corners = len(setup.corners)
    return single * min(corners, _CORNERS_THAT_BIND) + 20 * (corners - 1)
