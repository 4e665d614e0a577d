"""Second derivatives, learnt from how first derivatives change.

Linearising the errors leaves out Σλⱼ∇²eⱼ, where λ holds the norm's derivatives by the errors (the
multipliers). After a step s, that matrix times s is about y = (J₊ − J)ᵀλ. The BFGS formula corrects an
estimate B so that Bs = y. To keep B positive definite, Powell's damping mixes y with Bs where sᵀy is small.
"""

from __future__ import annotations

import numpy as np

_LEAST_SHARE = 0.2
# BFGS soon corrects curvature that is too low and is slow to unlearn curvature that is too high. So the
# first estimate is a small share of what was seen, and all of it shrinks a little when a step finds less.
_FIRST_SHARE = 0.05
_MOST_SHRINKING = 0.85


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
    """A positive definite estimate of Σλⱼ∇²eⱼ in unscaled variables; `matrix` is None until some is seen."""

    def __init__(self) -> None:
        self.matrix: np.ndarray | None = None

    def update(self, step: np.ndarray, change: np.ndarray, scale: np.ndarray) -> None:
        if self.matrix is None:
            size = np.linalg.norm(change * scale) / np.linalg.norm(step / scale)
            if not size > 0:
                return
            self.matrix = np.diag(_FIRST_SHARE * size / scale**2)
        expected = self.matrix @ step
        believed, measured = step @ expected, step @ change
        if 0 < measured < believed:
            factor = max(measured / believed, _MOST_SHRINKING)
            self.matrix, expected = factor * self.matrix, factor * expected
        self.matrix = self.matrix + bfgs_correction(step, expected, change)
