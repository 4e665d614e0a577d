"""Which steps to accept, and how far to trust the model next.

The judge is the ratio of the actual gain to the predicted one. A poor step shrinks the radius to where a
parabola through what was seen has its minimum; a good one widens it.
"""

from __future__ import annotations

from circuitopt.solvers.gradient.models import Step

ACCEPTED = 1e-4
POOR = 0.25
GOOD = 0.75
# A step whose errors were this nearly linear quadruples the radius; any other good one doubles it.
_LINEAR = 0.05


class Region:
    """`disappointed` says that the last step on fresh derivatives was poor, or failed."""

    def __init__(self, radius: float, widest: float) -> None:
        self.radius = self.first_radius = self._trusted = radius
        self.disappointed = False
        self._widest = widest

    def update(self, step: Step, ratio: float, fresh: bool, nonlinearity: float) -> None:
        if ratio <= POOR:
            self.radius = step.length * min(max(0.5 / (1 - ratio), 0.25), 0.5)
        elif ratio >= GOOD:
            growth = 4.0 if max(abs(ratio - 1), nonlinearity) < _LINEAR else 2.0
            self.radius = min(max(self.radius, growth * step.length), self._widest)
        if fresh:
            self.disappointed = ratio <= POOR
        self._trusted = self.radius if fresh else max(self._trusted, self.radius)

    def retreat(self, step: Step) -> None:
        """After a point that could not be evaluated."""
        self.radius = self._trusted = step.length / 2
        self.disappointed = True

    def cap(self, radius: float) -> None:
        self.radius = self._trusted = min(self.radius, radius)

    def restore(self) -> None:
        """For a fresh Jacobian: the misses of an outdated one say little about it."""
        self.radius = max(self.radius, self._trusted)

    def widen(self) -> bool:
        """For a step that is too short to matter; False if there is reason to keep it so."""
        if self.disappointed or self.radius >= min(1e6 * self.first_radius, self._widest):
            return False
        self.radius = min(10 * self.radius, self._widest)
        return True

    def reset(self, share: float) -> None:
        self.radius = self._trusted = share * self.first_radius
        self.disappointed = False
