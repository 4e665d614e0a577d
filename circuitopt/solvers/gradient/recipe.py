"""The default local method: for a design, one-sided Huber and then minimax."""

from __future__ import annotations

import math
from dataclasses import dataclass

from circuitopt.solvers.gradient.descent import Descent, Precision
from circuitopt.solvers.gradient.models import KinkedModel, SmoothModel
from circuitopt.solvers.gradient.outcome import Run, Setup
from circuitopt.solvers.gradient.solver import COARSE_STEP, NormSolver, Pace, check_positive
from circuitopt.solvers.interface import Outcome, Search, Stop
from circuitopt.solvers.norms import PLAIN_OBJECTIVE, Norm

K = 0.3
MARGIN = 0.05


@dataclass(frozen=True)
class LocalRecipe:
    tolerance: float | None = None

    def __post_init__(self) -> None:
        check_positive("tolerance", self.tolerance)

    def run(self, search: Search) -> Outcome:
        norm = search.norm
        if not (norm.kind == "minimax" and norm.one_sided and math.isfinite(search.acceptable)):
            return NormSolver(tolerance=self.tolerance).run(search)
        return Setup(step=COARSE_STEP).run(search, self._design)

    def _design(self, run: Run) -> Stop:
        here = run.here
        acceptable = here.sampler.search.acceptable
        if here.sampler.best_value > acceptable:
            model = SmoothModel(Norm("huber", K, one_sided=True))
            model.margin = MARGIN - acceptable
            descent = Descent(here, model, Precision(1e-3), 1.0)
            run.descents.append(descent)
            pace = Pace(descent, 3)
            for _ in descent:
                if here.point.errors.max() <= acceptable or pace.gain() < 0.01 * descent.value:
                    break
        precision = Precision(self.tolerance or (1e-7 if here.exact else 1e-4), unit=1.0)
        descent = Descent(here, KinkedModel(PLAIN_OBJECTIVE), precision, 0.5)
        run.descents.append(descent)
        pace = Pace(descent, 5)
        for _ in descent:
            if pace.gain() < max(precision.negligible(descent.value), 0.005 * (descent.value - acceptable)):
                return Stop.CONVERGED
        return descent.stop or Stop.STALLED
