"""The time step for a transient that gives none, as LTspice's and PSpice's need not.

ngspice shortens its steps only for charge, flux and the corners of pulses. It would step over whole periods
of a sine, and it gives a pulse's edge of no length the length of a step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from circuitopt.netlist.circuit import Circuit, Waveform, resolved

_STEPS_PER_PERIOD = 100
_EDGES_PER_PULSE = 10
_FREQUENCY_PLACES = {"sin": (2,), "sffm": (2, 4), "am": (2, 3)}


def safe_time_step(circuit: Circuit) -> float:
    """The longest that follows every source. Infinite if any will do."""
    waveforms = filter(None, (element.waveform for element in circuit.elements))
    steps = (step for waveform in waveforms for step in _steps(waveform, circuit))
    return min((step for step in steps if step > 0), default=math.inf)


def _steps(waveform: Waveform, circuit: Circuit) -> Iterator[float]:
    given = [*resolved(waveform.arguments[:7], circuit.numbers), *[0.0] * 7]
    for place in _FREQUENCY_PLACES.get(waveform.shape, ()):
        if given[place]:
            yield 1 / (_STEPS_PER_PERIOD * abs(given[place]))
    rise, fall, width, period = given[3:7]
    if waveform.shape == "pulse" and not (rise and fall):
        yield from (width / _EDGES_PER_PULSE, (period - width) / _EDGES_PER_PULSE)
