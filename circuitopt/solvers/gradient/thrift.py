"""When to go on with Broyden's estimate, and when to pay for new differences.

A step on the estimate costs one evaluation, and one after new differences n + 1. So the estimate is kept for
as long as its steps promise a fair share of the average gain per evaluation since the last differences.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from circuitopt.solvers.gradient.models import Step
from circuitopt.solvers.gradient.region import POOR


@dataclass(frozen=True)
class Thrift:
    """How far an estimate is trusted.

    misses        poor steps after which it is dropped
    fair_share    of the average gain, which a step must promise
    nonlinearity  the share of a step's change in the errors that may have been unforeseen
    careful       whether its steps must be shorter than the last on fresh derivatives, and end inside the
                  trust region; a careful descent also steps back from plateaus, and is patient with noise
    """

    misses: int
    fair_share: float
    nonlinearity: float
    careful: bool


# A fit wants the minimum nearest its start, and long steps on a rough Jacobian lead to others.
CAREFUL = Thrift(misses=1, fair_share=0.5, nonlinearity=0.3, careful=True)
# A design wants any point that meets its specs, and every trial may be one.
BOLD = Thrift(misses=4, fair_share=0.1, nonlinearity=math.inf, careful=False)


class Cycle:
    """The steps since the last Jacobian, before which `asked` points had brought the norm to `value`."""

    def __init__(self, thrift: Thrift, asked: int, value: float) -> None:
        self._thrift = thrift
        self._asked = asked
        self._value = value
        self._misses = 0
        self._length = math.inf

    def record(self, step: Step, fresh: bool, ratio: float, nonlinearity: float) -> None:
        if fresh:
            self._length = step.length
            self._misses = 0
        else:
            self._misses += ratio <= POOR
        if nonlinearity > self._thrift.nonlinearity:
            self._misses = self._thrift.misses

    @property
    def spent(self) -> bool:
        return self._misses >= self._thrift.misses

    def worth_a_try(self, step: Step, asked: int, value: float, headroom: float) -> bool:
        """`headroom` is the most that is left to gain, which caps what new differences could bring."""
        if asked - self._asked > 5 * (step.move.size + 2):
            return False
        if self._thrift.careful and (step.limited or step.length > self._length):
            return False
        average = (self._value - value) / max(asked - self._asked, 1)
        return step.gain > self._thrift.fair_share * min(average, headroom / (step.move.size + 1))
