"""Runs the stages of a gradient method, and turns whatever happens into an `Outcome`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from circuitopt.solvers.gradient.descent import Descent
from circuitopt.solvers.gradient.differences import FINE_STEP, Differences
from circuitopt.solvers.gradient.linearisation import Linearisation
from circuitopt.solvers.gradient.sampler import Sampler
from circuitopt.solvers.gradient.scaling import Scaling
from circuitopt.solvers.interface import Halt, Outcome, Search, Stop


@dataclass
class Run:
    """What the stages of one search share."""

    here: Linearisation
    descents: list[Descent] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Setup:
    """How to come by derivatives: see `Scaling`, `Differences` and `Linearisation`."""

    scale: float | None = None
    step: float = FINE_STEP
    noise: float | None = None
    broyden: bool = True

    def run(self, search: Search, stages: Callable[[Run], Stop]) -> Outcome:
        sampler = Sampler(search)
        run = None
        try:
            differences = Differences(sampler, self.step, self.noise)
            run = Run(Linearisation(sampler, Scaling(sampler, self.scale), differences, self.broyden))
            stop = stages(run) if sampler.start.size else Stop.CONVERGED
        except Halt as halt:
            stop = halt.stop
        if sampler.best is None:
            stop = Stop.NOTHING_VALID if stop is Stop.BUDGET_SPENT and sampler.asked else stop
            return Outcome(sampler.whole(sampler.start), None, np.inf, stop)
        notes, details = (_notes(run, stop), _details(run)) if run else ((), {})
        x, errors = sampler.best
        return Outcome(sampler.whole(x), errors, sampler.best_value, stop, notes, details)


def _notes(run: Run, stop: Stop) -> tuple[str, ...]:
    notes, differences = list(run.notes), run.here.differences
    if differences.noise is not None and differences.step > 1e-4 and differences.noise.any():
        notes.append(
            f"The errors carry noise of about {differences.noise.max():.1g}, which limits the accuracy."
        )
    if stop is Stop.STALLED and not run.notes:
        cause = "a wrong Jacobian" if run.here.exact else "noise"
        notes.append(f"Steps stopped following the derivatives: look for a kink, failed points or {cause}.")
    return tuple(notes)


def _details(run: Run) -> dict[str, object]:
    here = run.here
    jacobian = None
    if here.known:
        jacobian = np.zeros((here.point.errors.size, here.sampler.free.size))
        jacobian[:, here.sampler.free] = here.jacobian
    return {"jacobian": jacobian, "nit": sum(each.trials for each in run.descents)}
