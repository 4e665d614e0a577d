"""`co.solve`: make a norm of a Python function's errors small."""

from __future__ import annotations

from typing import TYPE_CHECKING

from circuitopt.errors import InputError
from circuitopt.solvers.gradient.limits import limits_at
from circuitopt.solvers.gradient.solver import NormSolver
from circuitopt.solvers.norms import Norm
from circuitopt.studies.functions import Function, FunctionRun

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.optimize import OptimizeResult

    from circuitopt.studies.functions import BoundsLike


def solve(
    errors: Function,
    x0: ArrayLike,
    norm: str = "huber",
    k: float = 0.05,
    one_sided: bool = False,
    jac: Function | None = None,
    bounds: BoundsLike | None = None,
    budget: int | None = None,
    options: NormSolver | None = None,
) -> OptimizeResult:
    """Minimise a norm of the vector `errors(x)`, from `x0` to the nearest minimum.

    `norm` is "l1" (Σ|e|), "l2" (Σe²/2), "minimax" (max|e|) or "huber" (Σρ(e), where ρ is e²/2 up to `k` and
    linear beyond). With `one_sided`, negative errors cost nothing, and minimax is max e.

    `jac(x)` returns the derivatives, a row per error; without it they are differenced. `bounds` is a
    (low, high) pair per variable or a `scipy.optimize.Bounds`, and no call leaves them. `budget` caps the
    calls of `errors`. A NaN or infinite error marks a failed point, from which the solver steps back.

    Besides `x`, `fun`, `success`, `message`, `nfev`, `njev` and `nit`, the result has `history` (the norm at
    each call) and `history_x`; the `errors` and `jacobian` at `x`; and `multipliers` and
    `bound_multipliers`, the rates at which `fun` would fall if an error were lowered or a bound moved up.
    """
    if not isinstance(options, NormSolver | None):
        raise InputError(f"options must be a NormSolver, not {options!r}.")
    run = FunctionRun(errors, x0, bounds, budget, Norm(norm, k, bool(one_sided)), jac)
    outcome = (options or NormSolver()).run(run.search())
    result = run.result(outcome)
    result.update(errors=outcome.errors, multipliers=None, bound_multipliers=None)
    if outcome.errors is not None and result.jacobian is not None:
        limits = limits_at(run.norm, outcome.errors, result.jacobian, outcome.x, run.lower, run.upper)
        result.update(multipliers=limits.errors, bound_multipliers=limits.bounds)
    return result
