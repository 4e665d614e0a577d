"""The quasi-Newton Hessian, in units of the function scale, so that a reset makes it the identity."""

from __future__ import annotations

import numpy as np


class Curvature:
    """SR1 keeps the Hessian and BFGS its inverse; without an `update` it stays the identity."""

    def __init__(self, size: int, update: str) -> None:
        self._update = update
        self._matrix = np.eye(size)

    def reset(self) -> None:
        self._matrix = np.eye(len(self._matrix))

    def learn(self, step: np.ndarray, change: np.ndarray) -> None:
        """From a step and the change in the gradient over it."""
        if self._update == "sr1":
            miss = change - self._matrix @ step
            if abs(miss @ step) > 1e-8 * np.linalg.norm(miss) * np.linalg.norm(step):
                self._matrix = self._matrix + np.outer(miss, miss) / (miss @ step)
        elif self._update == "bfgs" and change @ step <= 0:
            self.reset()
        elif self._update == "bfgs":
            shear = np.eye(len(step)) - np.outer(step, change) / (change @ step)
            self._matrix = shear @ self._matrix @ shear.T + np.outer(step, step) / (change @ step)

    def hessian(self, active: np.ndarray) -> np.ndarray:
        """Positive definite, with the variables on a bound cleared off the diagonal."""
        reduced = self._matrix * (np.outer(~active, ~active) | np.eye(len(active), dtype=bool))
        eigenvalues = np.linalg.eigvalsh(reduced) if np.isfinite(reduced).all() else np.zeros(1)
        if not eigenvalues[0] > 1e-12 * eigenvalues[-1]:
            self.reset()
            return self._matrix
        return np.linalg.inv(reduced) if self._update == "bfgs" else reduced
