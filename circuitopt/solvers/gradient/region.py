"""Which steps to accept, and how far to trust the model next.

The judge is the ratio of the actual gain to the predicted one. A poor step shrinks the radius to where a
parabola through what was seen has its minimum; a good one that the radius limited widens it.
"""

from __future__ import annotations

from dataclasses import dataclass

from circuitopt.solvers.gradient.models import Step

ACCEPTED = 1e-4
POOR = 0.25
GOOD = 0.75
GROW = 2.0
FAST = 4.0
_WIDEST = 1e30


@dataclass
class Region:
    radius: float

    def update(self, step: Step, ratio: float) -> None:
        if ratio <= POOR:
            self.radius = step.length * min(max(0.5 / (1 - ratio), 0.2), 0.5)
        elif ratio >= GOOD:
            growth = FAST if abs(ratio - 1) < 0.05 else GROW
            self.radius = min(max(self.radius, growth * step.length), _WIDEST)

    def retreat(self, step: Step) -> None:
        """After a point that could not be evaluated."""
        self.radius = step.length / 2
