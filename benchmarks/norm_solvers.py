"""Evaluations that `co.solve` and SciPy need on published minimax and Huber problems."""

from __future__ import annotations

from collections.abc import Callable

import harness

import numpy as np
from scipy.optimize import least_squares, minimize

import circuitopt as co
from circuitopt.solvers.norms import Norm
from tests.solvers.gradient.problems import MINIMAX, Case, Mesh, transit_times


def slsqp(case: Case) -> tuple[int, float]:
    """Distinct points, and the value reached, for min t subject to e ≤ t."""
    seen: dict[bytes, np.ndarray] = {}

    def slack(z: np.ndarray) -> np.ndarray:
        return z[-1] - seen.setdefault(z[:-1].tobytes(), case.errors(z[:-1]))

    start = np.array(case.start, float)
    found = minimize(
        lambda z: z[-1],
        np.append(start, case.errors(start).max()),
        method="SLSQP",
        constraints={"type": "ineq", "fun": slack},
        options={"ftol": 1e-9, "maxiter": 500},
    )
    return len(seen), float(case.errors(found.x[:-1]).max())


def minimax_table() -> None:
    rows = []
    for case in MINIMAX:
        ours = co.solve(case.errors, case.start, "minimax", one_sided=True)
        count, value = slsqp(case)
        rows.append((case.name, ours.nfev, f"{ours.fun:.8g}", count, f"{value:.8g}", case.least))
    total = ("total", sum(row[1] for row in rows), "", sum(row[3] for row in rows), "", "")
    columns = ("Minimax, by differences", "Evaluations", "Value", "SLSQP", "Its value", "Published")
    harness.print_table(columns, [*((*row[:-1], f"{row[-1]:.8g}") for row in rows), total])


def huber_row(
    name: str, errors: Callable, jacobian: Callable, start: np.ndarray, k: float
) -> tuple[object, ...]:
    ours = co.solve(errors, start, "huber", k, jac=jacobian)
    theirs = least_squares(errors, start, jacobian, loss="huber", f_scale=k, max_nfev=5000)
    return name, ours.nfev, f"{ours.fun:.7f}", theirs.nfev, f"{Norm('huber', k)(theirs.fun):.7f}"


def huber_table() -> None:
    mesh, tau = Mesh(), transit_times(harness.MEASUREMENTS)
    rows = [
        huber_row(f"mesh from {start}", mesh.errors, mesh.jacobian, np.full(20, start), 0.05)
        for start in (1.0, 0.5, 1.5)
    ]
    rows += [
        huber_row(f"TAU from {start}", lambda x: x - tau, lambda x: np.ones((80, 1)), np.array([start]), 0.25)
        for start in (1.5, 2.0, 2.25, 3.0)
    ]
    harness.print_table(("Huber, exact Jacobian", "Evaluations", "F", "least_squares", "Its F"), rows)


if __name__ == "__main__":
    minimax_table()
    huber_table()
