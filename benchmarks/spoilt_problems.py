"""Every norm on a table of problems: clean, with noise, and with a tenth of the points failing.

The peers are SciPy's `least_squares` for Huber and ℓ2, and SLSQP with slack variables for ℓ1 and minimax.
"""

from __future__ import annotations

from collections.abc import Callable

import harness

import numpy as np
from scipy.optimize import least_squares, minimize

import circuitopt as co
from circuitopt.solvers.norms import NORMS, Norm
from tests.solvers.gradient.problems import CONDITIONS, PROBLEMS, Problem

K = 0.5


def ours(errors: Callable, problem: Problem, norm: Norm) -> np.ndarray:
    return co.solve(errors, problem.start, norm.kind, K, norm.one_sided, bounds=problem.bounds).x


def scipys(errors: Callable, problem: Problem, norm: Norm) -> np.ndarray:
    """Fixed variables are left out and the rest divided by their start, as a careful user would."""
    start = np.array(problem.start, float)
    ends = np.array(problem.bounds or [(None, None)] * start.size, float)
    lower, upper = np.nan_to_num(ends[:, 0], nan=-np.inf), np.nan_to_num(ends[:, 1], nan=np.inf)
    free = lower < upper
    scale = np.where(start, np.abs(start), 1.0)[free]
    first, lower, upper = start[free] / scale, lower[free] / scale, upper[free] / scale

    def whole(y: np.ndarray) -> np.ndarray:
        x = start.copy()
        x[free] = y[: scale.size] * scale
        return x

    def costly(y: np.ndarray) -> np.ndarray:
        return np.maximum(errors(whole(y)), 0 if norm.one_sided else -np.inf)

    if norm.kind in ("huber", "l2"):
        loss = "huber" if norm.kind == "huber" else "linear"
        return whole(least_squares(costly, first, bounds=(lower, upper), loss=loss, f_scale=K).x)
    sizes = np.abs(costly(first))
    slacks = sizes if norm.kind == "l1" else sizes.max(keepdims=True)

    def room(z: np.ndarray) -> np.ndarray:
        now, allowed = errors(whole(z)), z[scale.size :]
        return np.concatenate((allowed - now, allowed + (0 * now if norm.one_sided else now)))

    found = minimize(
        lambda z: z[scale.size :].sum(),
        np.concatenate((first, slacks)),
        method="SLSQP",
        bounds=[*zip(lower, upper, strict=True), *[(None, None)] * slacks.size],
        constraints={"type": "ineq", "fun": room},
        options={"ftol": 1e-10},
    )
    return whole(found.x)


def solves(solver: Callable, problem: Problem, kind: str, condition: str) -> bool:
    (spoil, tolerance), norm = CONDITIONS[condition], Norm(kind, K, problem.one_sided)
    least = norm(problem.errors(np.array(problem.best, float)))
    try:
        with np.errstate(all="ignore"):
            return (
                abs(norm(problem.errors(solver(spoil(problem.errors), problem, norm))) - least) <= tolerance
            )
    except ValueError:
        return False


def main() -> None:
    def score(kind: str, condition: str) -> str:
        counts = (sum(solves(each, p, kind, condition) for p in PROBLEMS.values()) for each in (ours, scipys))
        return "{} (SciPy {})".format(*counts)

    rows = [(kind, *(score(kind, condition) for condition in CONDITIONS)) for kind in NORMS]
    harness.print_table((f"Solved, of {len(PROBLEMS)}", *CONDITIONS), rows)


if __name__ == "__main__":
    main()
