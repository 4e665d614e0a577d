"""When to go on with Broyden's estimate, and when to pay for new differences.

A step on the estimate costs one evaluation, and one after new differences n + 1. So the estimate is kept for
as long as its steps promise a fair share of the average gain per evaluation since the last differences.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from circuitopt.solvers.gradient.models import Step


@dataclass(frozen=True)
class Thrift:
    """How far an estimate is trusted.

    misses        poor steps after which it is dropped
    fair_share    of the average gain, which a step must promise
    nonlinearity  the share of a step's change in the errors that may have been unforeseen
    reach         how many times longer than the last step on fresh derivatives a step may be
    """

    misses: int
    fair_share: float
    nonlinearity: float = math.inf
    reach: float = math.inf
    retreats: int = 0


# A fit wants the minimum nearest its start, and bold steps on a rough Jacobian lead to others.
CAREFUL = Thrift(misses=1, fair_share=0.5, nonlinearity=0.3, reach=1.0, retreats=3)
# A design wants any point that meets its specs, and every trial may be one.
BOLD = Thrift(misses=4, fair_share=0.1)


class Cycle:
    """The steps since a Jacobian was computed, when `asked` points had been evaluated and the norm was `value`."""

    def __init__(self, thrift: Thrift, asked: int, value: float) -> None:
        self._thrift = thrift
        self._asked = asked
        self._value = value
        self._misses = 0
        self.reach = math.inf

    def record(self, step: Step, fresh: bool, poor: bool, nonlinearity: float) -> None:
        if fresh:
            self.reach = self._thrift.reach * step.length
            self._misses = 0
        else:
            self._misses += poor
        if nonlinearity > self._thrift.nonlinearity:
            self._misses = self._thrift.misses

    @property
    def spent(self) -> bool:
        return self._misses >= self._thrift.misses

    def worth_a_try(self, step: Step, asked: int, value: float, headroom: float) -> bool:
        """`headroom` is the most that is left to gain, which caps what new differences could bring."""
        if asked - self._asked > 5 * (step.move.size + 2):
            return False
        average = (self._value - value) / max(asked - self._asked, 1)
        return step.gain > self._thrift.fair_share * min(average, headroom / (step.move.size + 1))
