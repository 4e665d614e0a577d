"""`co.minimize`: the least value of a function that may be noisy, kinked or multi-modal, or may fail."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from circuitopt.errors import InputError, suggestion
from circuitopt.solvers.constraints import ConstrainedSearch
from circuitopt.solvers.interface import Method
from circuitopt.solvers.methods import METHODS
from circuitopt.studies.arguments import whole_number
from circuitopt.studies.constraints import feasible_start, read_constraints
from circuitopt.studies.functions import Function, FunctionRun

if TYPE_CHECKING:
    from numpy.typing import ArrayLike
    from scipy.optimize import OptimizeResult

    from circuitopt.studies.functions import BoundsLike

_DEFAULT_BUDGET_PER_VARIABLE = 1000


def minimize(
    f: Function,
    x0: ArrayLike | None,
    bounds: BoundsLike | None = None,
    method: str | Method = "auto",
    budget: int | None = None,
    seed: int = 0,
    *,
    constraints: object = (),
) -> OptimizeResult:
    """Minimise `f(x)`, a number, from `x0`, without derivatives. NaN or infinity marks a failed point.

    bounds       a (low, high) pair per variable, or `scipy.optimize.Bounds`; `f` is never called outside them
    method       a name, or an options object from `circuitopt.methods`
    budget       the most calls of `f`; by default 1000(n + 1), of which most searches need few
    seed         the same seed repeats a run exactly
    constraints  one or a list of: SciPy's `LinearConstraint` and `NonlinearConstraint`, and functions whose
                 values must be ≤ 0; `f` is never called where one is broken

    The result's `message` says what was tried, and its `history` holds the value of every call.
    """
    chosen = _method(method)
    run = FunctionRun(f, x0, bounds, budget, scalar=True)
    if budget is None:
        run.evaluator.budget = _DEFAULT_BUDGET_PER_VARIABLE * (run.start.size + 1)
    search = run.search(whole_number("The seed", seed, 0))
    if limits := read_constraints(constraints, run.start.size):
        search = ConstrainedSearch(
            **vars(replace(search, start=feasible_start(search, limits))), constraints=limits
        )
    return run.result(chosen.run(search))


def _method(method: str | Method) -> Method:
    if isinstance(method, str):
        if method.lower() not in METHODS:
            raise InputError(f"Unknown method '{method}'.{suggestion(method, METHODS)}")
        return METHODS[method.lower()]()
    if isinstance(method, type) or not isinstance(method, tuple(METHODS.values())):
        raise InputError(f"The method must be a name, or an options object such as MADS(), not {method!r}.")
    return method
