"""NIST's 54 nonlinear regressions without a Jacobian: `co.solve` beside SciPy's `least_squares`."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import harness

import numpy as np
from scipy.optimize import least_squares

import circuitopt as co
from tests.solvers.gradient.problems import Fit, nist_fits

SOLVERS: dict[str, Callable] = {
    "co.solve, default": partial(co.solve, norm="l2"),
    "least_squares, default": least_squares,
    "least_squares, tolerances 1e-15": partial(least_squares, ftol=1e-15, xtol=1e-15, gtol=1e-15),
}


def attempt(solver: Callable, fit: Fit) -> tuple[bool, int]:
    """Whether every parameter reached four digits, and all the calls that it took."""
    calls = 0

    def counted(x: np.ndarray) -> np.ndarray:
        nonlocal calls
        calls += 1
        return fit.errors(x)

    with np.errstate(all="ignore"):
        return fit.digits(solver(counted, fit.start).x) >= 4, calls


def main() -> None:
    fits = list(nist_fits(harness.corpus()))
    rows = []
    for name, solver in SOLVERS.items():
        results = [attempt(solver, fit) for fit in fits]
        missed = [fit.name for fit, (reached, _) in zip(fits, results, strict=True) if not reached]
        rows.append((name, len(fits) - len(missed), sum(calls for _, calls in results), ", ".join(missed)))
    harness.print_table(("Solver", f"Four digits, of {len(fits)}", "Evaluations", "Missed"), rows)


if __name__ == "__main__":
    main()
