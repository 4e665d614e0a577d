"""The loop that all the norms share: propose a step, try it, and adjust the trust in the model.

A step that falls short gets a second-order correction: what the linear model missed at the trial point is
added to the errors and the step is solved again, which bends it back into a curved valley or onto the curved
edge where the worst errors are equal.

Only a fresh Jacobian can end the descent. If the model then sees nothing more to gain although the slope is
not small, its differences or its curvature may be at fault, and are renewed before giving up.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from circuitopt.solvers.gradient.convergence import Convergence, Precision
from circuitopt.solvers.gradient.linearisation import Linearisation
from circuitopt.solvers.gradient.models import Model, Step
from circuitopt.solvers.gradient.region import ACCEPTED, GOOD, POOR, Region
from circuitopt.solvers.gradient.sampler import Point
from circuitopt.solvers.gradient.thrift import Cycle, Thrift
from circuitopt.solvers.interface import Stop

_CORRECTIONS = 2
_RETREATS = 3


class Descent:
    """Iterate over it to run it: it pauses after every trial step, and sets `stop` when it ends."""

    def __init__(
        self, here: Linearisation, model: Model, precision: Precision, region: Region, thrift: Thrift
    ) -> None:
        self.here = here
        self.model = model
        self.precision = precision
        self.region = region
        self.stop: Stop | None = None
        self.trials = 0
        self.jacobians = 0
        self._thrift = thrift
        self._cycle = Cycle(thrift, here.sampler.asked - here.point.x.size, self.value)
        self._convergence = Convergence(here, model, precision, patient=thrift.careful)
        self._renewals = 0
        self._retreats = 0
        self._renewed_at = math.inf
        if here.fresh:
            model.observe(here)

    @property
    def value(self) -> float:
        return self.model.value(self.here.point.errors)

    def __iter__(self) -> Iterator[None]:
        here = self.here
        while self.stop is None:
            if not here.fresh and (not here.usable or self._cycle.spent):
                self._refresh()
            step = self.model.propose(here, here.point.errors, self.region.radius)
            negligible = self._convergence.negligible(step)
            if not here.fresh and (negligible or not self._worth_a_try(step)):
                self._refresh()
            elif negligible:
                self._conclude(step)
            else:
                self._try(step)
                yield

    def _refresh(self) -> None:
        self._cycle = Cycle(self._thrift, self.here.sampler.asked, self.value)
        self.here.refresh()
        self.region.restore()
        if self._thrift.careful and self._retreats < _RETREATS and (distance := self.here.leave_plateau()):
            self._retreats += 1
            self.region.cap(distance / 4)
            self._cycle = Cycle(self._thrift, self.here.sampler.asked, self.value)
        self.model.observe(self.here)
        self.jacobians += 1

    def _worth_a_try(self, step: Step) -> bool:
        return self._cycle.worth_a_try(step, self.here.sampler.asked, self.value, self._convergence.headroom)

    def _try(self, step: Step) -> None:
        here, fresh = self.here, self.here.fresh
        self.trials += 1
        if not self._convergence.first_slope:
            self._convergence.first_slope = step.gain / float(np.linalg.norm(step.move))
        trial = here.visit(step.move)
        if trial is None:
            self.region.retreat(step)
            return
        if fresh and self._ratio(step, trial) < POOR and self._differences_misled(step, trial):
            self._start_afresh()
            return
        if fresh:
            trial = self._corrected(step, trial)
            self.model.rely_on(step)
        ratio = self._ratio(step, trial)
        nonlinearity = here.nonlinearity(trial)
        self.region.update(step, ratio, fresh, nonlinearity)
        bend = None
        if here.broyden:
            self._cycle.record(step, fresh, ratio, nonlinearity)
            bend = self.model.bend(trial.x - here.point.x)
        if ratio > ACCEPTED:
            here.move(trial, bend)
        elif not fresh:
            here.learn(trial, bend)
        if fresh:
            self._convergence.count(step)
            self.stop = Stop.CONVERGED if self._convergence.foregone(step, ratio) else None

    def _ratio(self, step: Step, trial: Point) -> float:
        slack = self._convergence.slack(step)
        return (self.value - self.model.value(trial.errors) + slack) / (step.gain + slack)

    def _corrected(self, step: Step, trial: Point) -> Point:
        """The best of a trial point and its second-order corrections."""
        here, model = self.here, self.model
        for _ in range(_CORRECTIONS if trial.errors.size > 1 else 0):
            if self._ratio(step, trial) >= GOOD:
                break
            errors, reached = here.point.errors + here.missed(trial), model.value(trial.errors)
            move = model.propose(here, errors, self.region.radius).move
            expected = model.value(errors + here.jacobian @ (move * here.scale))
            near = np.linalg.norm(move - step.move) <= 0.7 * np.linalg.norm(step.move)
            promising = expected < min(self.value - POOR * step.gain, reached - 0.1 * step.gain)
            corrected = here.visit(move) if near and promising else None
            if corrected is None or model.value(corrected.errors) >= reached:
                break
            trial = corrected
        return trial

    def _differences_misled(self, step: Step, trial: Point) -> bool:
        """Whether noise, and not curvature, spoilt a step. It is measured the first time there is doubt."""
        here, differences = self.here, self.here.differences
        if here.exact or differences.reviewed:
            return False
        if differences.coarse:
            is_short = float(np.linalg.norm(step.move)) <= 30 * differences.step
            doubt = self.region.disappointed and is_short
        else:
            doubt = self.region.disappointed or here.nonlinearity(trial) > 1
        return doubt and here.review(step.multipliers)

    def _conclude(self, step: Step) -> None:
        if step.limited and self.region.widen():
            return
        if self._convergence.vanished():
            self.stop = Stop.CONVERGED
            return
        self.model.forget()
        level = self._convergence.level()
        self._renewals += 1
        if self._renewals > self.precision.renewals or not self._renew(step, level):
            self.stop = Stop.CONVERGED if level and not self.here.differences.incomplete else Stop.STALLED

    def _renew(self, step: Step, level: bool) -> bool:
        """Try to remove what may have brought the descent to a false end."""
        here, worthless = self.here, self.precision.worthless(self.value)
        if not here.exact and (self.region.disappointed or not level) and here.review(step.multipliers):
            self._start_afresh()
            return True
        blur = here.uncertainty(step.multipliers)
        if level and not (here.differences.coarse and blur > worthless):
            return False
        if not here.exact and here.differences.go_central():
            self._start_afresh()
            return True
        progress, self._renewed_at = self._renewed_at - self.value, self.value
        self.region.reset(0.1)
        return progress > 10 * max(worthless, blur)

    def _start_afresh(self) -> None:
        """With a new difference step, whatever the old one taught is suspect."""
        early = self.jacobians <= 2
        if early:
            self._convergence.first_slope = 0.0
        self.model.forget()
        self.region.reset(1.0 if early else 0.1)
        self._refresh()


class Pace:
    """The average gain per Jacobian of a descent, over its last `window` Jacobians."""

    def __init__(self, descent: Descent, window: int) -> None:
        self._descent = descent
        self._window = window
        self._values: list[float] = []

    def gain(self) -> float:
        """Call it after every step. Infinite until the window is full."""
        descent = self._descent
        self._values += [descent.value] * (descent.jacobians - len(self._values))
        if len(self._values) <= self._window:
            return math.inf
        return (self._values[-1 - self._window] - descent.value) / self._window
