"""The default local method. For a design it is one-sided Huber and then minimax; otherwise the plain solver.

Far from a solution, minimax stalls on a worst error that it cannot improve and neglects the rest. One-sided
Huber lowers all the violations together. Left alone it would creep up to the limits from outside and never
quite pass, so it aims a margin beyond them, and hands over as soon as they all hold or its gains dry up.
Minimax then makes the worst error least, starting with the Huber stage's derivatives.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from circuitopt.solvers.gradient.convergence import Precision
from circuitopt.solvers.gradient.descent import Pace
from circuitopt.solvers.gradient.models import KinkedModel, SmoothModel
from circuitopt.solvers.gradient.run import Run, run_stages
from circuitopt.solvers.gradient.second_stage import TwoStageModel
from circuitopt.solvers.gradient.solver import NormSolver, check_positive
from circuitopt.solvers.interface import Outcome, Search, Stop
from circuitopt.solvers.norms import PLAIN_OBJECTIVE, Norm

# In errors relative to their limits.
K = 0.3
MARGIN = 0.03
R0 = 2.0
R1 = 0.3
SLOW = 0.01
WIN = 3
TWO = 0
HOPE = 0.005
ADAPT = 0.5

@dataclass(frozen=True)
class LocalRecipe:
    """`tolerance` is the gain, relative to the value, that is no longer worth a step."""

    tolerance: float | None = None

    def __post_init__(self) -> None:
        check_positive("tolerance", self.tolerance)

    def run(self, search: Search) -> Outcome:
        if search.norm.kind == "minimax" and search.norm.one_sided and search.acceptable > -math.inf:
            return run_stages(search, self._design)
        return NormSolver(tolerance=self.tolerance).run(search)

    def _design(self, run: Run) -> Stop:
        if run.here.sampler.best_value > run.search.acceptable:
            _lower_violations(run)
        precision, acceptable = run.precision(self.tolerance), run.search.acceptable
        descent = run.descent(KinkedModel(PLAIN_OBJECTIVE), precision, R1)
        pace = Pace(descent, 5)
        for _ in descent:
            if pace.gain() < max(precision.worthless(descent.value), HOPE * (descent.value - acceptable)):
                return Stop.CONVERGED
        return descent.stop or Stop.STALLED


def _lower_violations(run: Run) -> None:
    acceptable = run.search.acceptable
    model = (TwoStageModel if TWO else SmoothModel)(Norm("huber", K, one_sided=True))
    model.margin = MARGIN - acceptable
    descent = run.descent(model, Precision(1e-3), R0)
    pace = Pace(descent, WIN)
    for _ in descent:
        worst = run.here.point.errors.max() - acceptable
        if worst <= 0 or pace.gain() < SLOW * descent.value:
            return
        if ADAPT:
            model.margin = min(MARGIN, ADAPT * worst, model.margin + acceptable) - acceptable
