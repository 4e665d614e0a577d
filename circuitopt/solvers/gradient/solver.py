"""The solver for Huber, ℓ1, ℓ2 and minimax: its options, and how they assemble the parts."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from circuitopt.errors import InputError, suggestion
from circuitopt.solvers.gradient.descent import Pace
from circuitopt.solvers.gradient.models import KinkedModel, Model, SmoothModel
from circuitopt.solvers.gradient.run import Derivatives, Run, run_stages
from circuitopt.solvers.gradient.second_stage import TwoStageModel
from circuitopt.solvers.interface import Outcome, Search, Stop
from circuitopt.solvers.norms import Norm

FORMS = ("trust-region", "damped")
_WINDOW = 10
_BOTTOMLESS = -1e100


def check_positive(name: str, value: object) -> None:
    if value is not None and (
        isinstance(value, bool) or not (isinstance(value, int | float | np.number) and 0 < value < math.inf)
    ):
        raise InputError(f"The option '{name}' must be a positive number, not {value!r}.")


@dataclass(frozen=True)
class NormSolver:
    """Minimises the search's norm, from its start to the nearest minimum.

    form          how Huber and ℓ2 steps are kept short: "trust-region" or "damped"
    second_stage  whether Huber and ℓ2 finish with quasi-Newton steps
    iterations    the most trial steps
    tolerance     the relative gain that is no longer worth a step; by default close to rounding
    broyden       whether to take steps on updated derivatives between differences
    noise         the standard deviation of the errors, if known; otherwise it is measured when in doubt
    scale         the size of every variable, if they are alike (1 for logarithms); otherwise automatic
    radius        the length of the first step, in scaled variables
    """

    form: str = "trust-region"
    second_stage: bool = True
    iterations: int | None = None
    tolerance: float | None = None
    broyden: bool = True
    noise: float | None = None
    scale: float | None = None
    radius: float = 0.5

    def __post_init__(self) -> None:
        if self.form not in FORMS:
            raise InputError(f"Unknown form '{self.form}'.{suggestion(str(self.form), FORMS)}")
        for name in ("iterations", "tolerance", "noise", "scale", "radius"):
            check_positive(name, getattr(self, name))
        if not isinstance(self.iterations, int | np.integer | None):
            raise InputError(f"The option 'iterations' must be a whole number, not {self.iterations!r}.")
        for name in ("second_stage", "broyden"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"The option '{name}' must be true or false, not {getattr(self, name)!r}.")

    def run(self, search: Search) -> Outcome:
        return run_stages(search, self._solve, Derivatives(self.scale, self.noise, self.broyden))

    def _model(self, norm: Norm) -> Model:
        if norm.kind in ("minimax", "l1"):
            return KinkedModel(norm)
        return (TwoStageModel if self.second_stage else SmoothModel)(norm, damped=self.form == "damped")

    def _solve(self, run: Run) -> Stop:
        stop = self._descend(run)
        return self._descend(run) if run.start_over() else stop

    def _descend(self, run: Run) -> Stop:
        precision = run.precision(self.tolerance)
        descent = run.descent(self._model(run.search.norm), precision, self.radius)
        limit = self.iterations or 2000 + 200 * run.here.point.x.size
        pace = Pace(descent, _WINDOW)
        for _ in descent:
            if pace.gain() < precision.crawling(descent.value):
                return Stop.CONVERGED
            if descent.value < _BOTTOMLESS:
                run.notes.append("The value falls without limit; a bound may be missing.")
                return Stop.STALLED
            if descent.trials >= limit:
                run.notes.append(f"The limit of {limit} iterations was reached.")
                break
        return descent.stop or Stop.STALLED
