"""Second derivatives, learnt from how first derivatives change.

Linearising the errors leaves out Σλⱼ∇²eⱼ, where λ holds the norm's derivatives by the errors (the
multipliers). After a step s, that matrix times s is about y = (J₊ − J)ᵀλ. The BFGS formula corrects an
estimate B so that Bs = y. To keep B positive definite, Powell's damping mixes y with Bs where sᵀy is small.
"""

from __future__ import annotations

import numpy as np

_LEAST_SHARE = 0.2
SHRINK = 0.85
SR1 = 0
UP = 0
INIT = 0.05


def bfgs_correction(step: np.ndarray, expected: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """What to add to B, for which B·step is `expected`, so that it becomes (nearly) `observed`."""
    believed, measured = step @ expected, step @ observed
    if not believed > 0:
        return np.zeros((step.size, step.size))
    if measured < _LEAST_SHARE * believed:
        share = (1 - _LEAST_SHARE) * believed / (believed - measured)
        observed = share * observed + (1 - share) * expected
        measured = _LEAST_SHARE * believed
    return np.outer(observed, observed / measured) - np.outer(expected, expected / believed)


class LagrangianCurvature:
    """A positive definite estimate of Σλⱼ∇²eⱼ in the caller's variables; `matrix` is None until one is seen."""

    def __init__(self) -> None:
        self.matrix: np.ndarray | None = None

    def update(self, step: np.ndarray, change: np.ndarray, scale: np.ndarray) -> None:
        if self.matrix is None:
            size = np.linalg.norm(change * scale) / np.linalg.norm(step / scale)
            if not size > 0:
                return
            self.matrix = np.diag(INIT * size / scale**2)
        # BFGS is slow to unlearn curvature that is too high, so the whole estimate follows it down.
        expected = self.matrix @ step
        believed, measured = step @ expected, step @ change
        if SR1 and _LEAST_SHARE * SR1 * believed < measured:
            surprise = change - expected
            if measured > 1.0001 * believed:
                if UP and surprise @ step > 0.1 * np.linalg.norm(surprise * scale) * np.linalg.norm(step / scale):
                    self.matrix = self.matrix + np.outer(surprise, surprise / (surprise @ step))
                    return
            elif measured < believed:
                if surprise @ np.linalg.solve(self.matrix, surprise) < (1 - _LEAST_SHARE * SR1) * (believed - measured):
                    self.matrix = self.matrix + np.outer(surprise, surprise / (surprise @ step))
                    return
        if 0 < measured < believed:
            factor = max(measured / believed, SHRINK)
            self.matrix, expected = factor * self.matrix, factor * expected
        self.matrix = self.matrix + bfgs_correction(step, expected, change)
