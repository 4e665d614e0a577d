"""Local models of a norm, each of which proposes the step that is best by its lights.

All linearise the errors, never the norm, and work in scaled variables:

    Huber, ℓ2       norm(e + Jh)              within a ball, or damped
    minimax, ℓ1     norm(e + Jh) + hᵀBh/2     within a box

Without the curvature B, minimax and ℓ1 steps converge fast only if the solution is a vertex, where as many
errors are active as there are variables; in circuits it seldom is.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Protocol

import numpy as np

from circuitopt.solvers.gradient.curvature import LagrangianCurvature
from circuitopt.solvers.gradient.huber_step import HuberProblem, zone_of
from circuitopt.solvers.gradient.l1_step import l1_step
from circuitopt.solvers.gradient.linearisation import Linearisation
from circuitopt.solvers.gradient.minimax_step import minimax_step
from circuitopt.solvers.norms import Norm

FIRST = 0.1
BOX = 0.5
EXTRA = 0.5


class Step(NamedTuple):
    """A `move` in scaled variables and the `gain` that the model expects of it.

    `multipliers` are the norm's derivatives by the errors after the move. `length` is in the radius's
    terms, and `limited` says that a larger radius would have given a longer move.
    """

    move: np.ndarray
    gain: float
    multipliers: np.ndarray
    length: float
    limited: bool


class Model(Protocol):
    norm: Norm

    def value(self, errors: np.ndarray) -> float: ...

    def propose(self, here: Linearisation, errors: np.ndarray, radius: float) -> Step:
        """The best step from `here`, were the errors there `errors`."""

    def observe(self, here: Linearisation) -> None:
        """Learn from a fresh Jacobian."""

    def rely_on(self, step: Step) -> None:
        """Take note of a step that was tried on fresh derivatives."""

    def bend(self, step: np.ndarray) -> np.ndarray | None:
        """The change in the Jacobian that the model expects over an unscaled step, if any."""

    def forget(self) -> bool:
        """Drop what has been learnt of curvature; False if there was nothing."""


class SmoothModel:
    """Huber or ℓ2. In the `damped` form the radius stands for the reciprocal of the damping.

    `margin` is added to every error, so that a one-sided norm aims that far past the limits.
    """

    def __init__(self, norm: Norm, damped: bool = False) -> None:
        self.norm = norm
        self.zone = zone_of(norm)
        self.margin: float | np.ndarray = 0.0
        self._damped = damped
        self._damping = 0.0

    def value(self, errors: np.ndarray) -> float:
        return self.norm(errors + self.margin)

    def problem(self, here: Linearisation, errors: np.ndarray) -> HuberProblem:
        return HuberProblem(errors + self.margin, here.jacobian * here.scale, self.zone, *here.room())

    def propose(self, here: Linearisation, errors: np.ndarray, radius: float) -> Step:
        problem = self.problem(here, errors)
        return self.solve(problem, problem, radius)

    def solve(self, problem: HuberProblem, linear: HuberProblem, radius: float) -> Step:
        """The step that minimises `problem`, with the multipliers that the `linear` errors give it."""
        if self._damped:
            move, length, limited = self._damped_move(problem, radius)
        else:
            move, self._damping = problem.within(radius, self._damping)
            length, limited = math.sqrt(move @ move), self._damping > 0
        multipliers = linear.slopes(linear.errors + linear.jacobian @ move)
        return Step(move, problem.gain(move), multipliers, length, limited)

    def observe(self, here: Linearisation) -> None:
        pass

    def rely_on(self, step: Step) -> None:
        pass

    def bend(self, step: np.ndarray) -> np.ndarray | None:
        return None

    def forget(self) -> bool:
        self._damping = 0.0
        return False

    def _damped_move(self, problem: HuberProblem, radius: float) -> tuple[np.ndarray, float, bool]:
        if not self._damping:
            # The first step is the trust region's, which gives the damping its scale.
            move, damping = problem.within(radius)
            self._damping = radius * (damping or 1e-3 * problem.gain(move) / (move @ move or 1.0))
            if not self._damping > 0:
                return move, radius, False
        damping = self._damping / radius
        move = problem.damped(damping)
        return move, radius, damping * (move @ move) > 1e-3 * problem.gain(move)


class KinkedModel:
    """Minimax or ℓ1, with a quasi-Newton estimate of the Lagrangian's curvature."""

    def __init__(self, norm: Norm) -> None:
        self.norm = norm
        self._curvature = LagrangianCurvature()
        self._anchor: tuple[np.ndarray, np.ndarray] | None = None
        self._multipliers: np.ndarray | None = None
        self._press = 0.0
        self._last: np.ndarray | None = None

    def value(self, errors: np.ndarray) -> float:
        return self.norm(errors)

    def propose(self, here: Linearisation, errors: np.ndarray, radius: float) -> Step:
        jacobian = here.jacobian * here.scale
        half = BOX * radius
        lower, upper = here.room()
        bounds = np.maximum(lower, -half), np.minimum(upper, half)
        curvature = self._scaled_curvature(errors, jacobian, here.scale, half)
        move, multipliers = self._solve(errors, jacobian, curvature, bounds)
        self._last = multipliers
        self._pressing = np.abs((multipliers @ jacobian + curvature @ move)[np.abs(move) >= half]).max(initial=0) + 0.5 * EXTRA * self._press * (np.abs(move).max() / half)**2
        gain = self.norm(errors) - self.norm(errors + jacobian @ move)
        if self._curvature.matrix is not None:
            gain -= move @ curvature @ move / 2
        length = float(np.abs(move).max()) / BOX
        return Step(move, gain, multipliers, length, length > 0.99 * radius)

    def observe(self, here: Linearisation) -> None:
        if self._anchor and self._multipliers is not None:
            x, jacobian = self._anchor
            if (step := here.point.x - x).any():
                self._curvature.update(step, self._multipliers @ (here.jacobian - jacobian), here.scale)
        self._anchor = here.point.x, here.jacobian

    def rely_on(self, step: Step) -> None:
        self._multipliers = step.multipliers
        self._press = self._pressing

    def bend(self, step: np.ndarray) -> np.ndarray | None:
        if self._curvature.matrix is None or self._multipliers is None or not self._multipliers.any():
            return None
        # Only the weighted sum of the errors' curvatures is known: share it out as evenly as can be.
        weights = self._multipliers
        shares = np.sign(weights) * (np.abs(weights) > 1e-6) / np.abs(weights).sum()
        return np.outer(shares, self._curvature.matrix @ step)

    def forget(self) -> bool:
        known = self._curvature.matrix is not None
        self._curvature.matrix = self._multipliers = None
        return known

    def _scaled_curvature(
        self, errors: np.ndarray, jacobian: np.ndarray, scale: np.ndarray, half: float
    ) -> np.ndarray:
        if self._curvature.matrix is not None:
            matrix = self._curvature.matrix * np.outer(scale, scale)
            diagonal = matrix.reshape(-1)[:: scale.size + 1]
            diagonal += 1e-13 * diagonal + EXTRA * self._press / half
            return matrix
        # A little, so that variables which hardly matter are not thrown to the corners of the box.
        sizes = errors if self.norm.one_sided else np.abs(errors)
        slope = np.abs(jacobian[sizes.argmax()]).max()
        return np.eye(scale.size) * (FIRST * slope / half)

    def _solve(
        self,
        errors: np.ndarray,
        jacobian: np.ndarray,
        curvature: np.ndarray,
        bounds: tuple[np.ndarray, np.ndarray],
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.norm.kind == "l1":
            return l1_step(errors, jacobian, curvature, bounds, self.norm.one_sided)
        if self.norm.one_sided:
            return minimax_step(errors, jacobian, curvature, bounds, self._last)
        guess = None if self._last is None else np.concatenate((self._last, -self._last))
        both = np.concatenate((errors, -errors)), np.vstack((jacobian, -jacobian))
        move, multipliers = minimax_step(*both, curvature, bounds, guess)
        return move, multipliers[: errors.size] - multipliers[errors.size :]
