"""Jacobians by differences, with a step that suits the noise.

With noise σ and curvature C in scaled variables, a forward difference over h is wrong by about
2σ/h + Ch/2, which is least at h = 2√(σ/C); a central one is best near h = (3σ/C)^⅓. Measuring σ and C costs
evaluations, so it waits until the solver finds that its steps disagree with the derivatives. σ then comes
from the third differences of a few close points on a line, and C from a second difference over a longer one.
"""

from __future__ import annotations

import math

import numpy as np

from circuitopt.solvers.gradient.sampler import Point, Sampler

FINE_STEP = 2e-8
_LONGEST_STEP = 0.1
_CURVATURE_SPAN = 0.05
_ROUNDING = 1e-14
# Multiples of the step to try in turn where a difference point fails.
_RETRIES = (-1.0, 2.0, -2.0, 0.5, -0.5)


class Differences:
    """`step` is the fraction of each variable's size to start with; `noise` is the errors' σ, if known."""

    def __init__(self, sampler: Sampler, step: float = FINE_STEP, noise: float | None = None) -> None:
        self._sampler = sampler
        self.step = step
        self.central = False
        self.noise: np.ndarray | float = 0.0
        self.reviewed = False
        self.suspect = False
        self._stated_noise = noise or 0.0
        self._inert = np.zeros(sampler.start.size, dtype=bool)
        self.incomplete = False

    @property
    def noise_is_stated(self) -> bool:
        return self._stated_noise > 0

    @property
    def coarse(self) -> bool:
        """Whether the step is long enough for noise to pass unnoticed, and for curvature to matter."""
        return self.step > 1e-6

    @property
    def found_noise(self) -> bool:
        """Whether there is more than rounding, even if too little to limit the accuracy."""
        return bool(self.coarse and np.any(self.noise))

    @property
    def noisy(self) -> bool:
        return bool(self.step > 1e-4 and np.any(self.noise))

    def jacobian(self, point: Point, size: np.ndarray) -> np.ndarray:
        """A column is zero if every point near it failed, which sets `incomplete`."""
        steps = np.maximum(self.step * size, 8 * np.spacing(np.abs(point.x)))
        matrix = np.zeros((point.errors.size, size.size))
        missing = self._fill(matrix, point, np.arange(size.size), steps, self.central)
        for factor in _RETRIES:
            if missing.size:
                missing = self._fill(matrix, point, missing, factor * steps, central=False)
        self.incomplete = bool(missing.size)
        self._lengthen_silent(matrix, point, steps, size)
        return matrix

    def review(self, point: Point, size: np.ndarray, weights: np.ndarray, terms: np.ndarray) -> bool:
        """Measure the noise, and choose the step again; True if it changed enough to matter.

        `weights` say which errors matter, and `terms` how large the terms of each are.
        """
        self.reviewed, self.suspect = True, False
        direction = self._direction(point.x, size)
        rounding = _ROUNDING * float(np.linalg.norm(weights * terms))
        noise = self._measure_noise(point, direction, weights, rounding)
        if noise is None:
            return False
        self.noise = noise
        wanted = FINE_STEP
        if np.linalg.norm(weights * noise) > rounding:
            wanted = self._best_step(point, direction, weights, noise)
        if self.step / 3 < wanted < 3 * self.step:
            return False
        self.step = wanted
        return True

    def go_central(self) -> bool:
        """Pay twice as much for better derivatives from now on; False if that has been done already."""
        if self.central:
            return False
        self.central = True
        self.step = _central_step(self.step)
        return True

    def _fill(
        self, matrix: np.ndarray, point: Point, columns: np.ndarray, steps: np.ndarray, central: bool
    ) -> np.ndarray:
        """Difference these columns as one batch, inward at bounds; returns those that failed."""
        x, step = point.x[columns], steps[columns]
        lower, upper = self._sampler.lower[columns], self._sampler.upper[columns]
        step = np.where((x + step > upper) | (x + step < lower), -step, step)
        moves = [step]
        if central:
            moves.append(np.where((x - step > upper) | (x - step < lower), 2 * step, -step))
        points = np.tile(point.x, (len(moves), columns.size, 1))
        points[:, np.arange(columns.size), columns] += moves
        found = self._sampler.batch(points.reshape(-1, point.x.size))
        failed = []
        for position, column in enumerate(columns):
            slope = _slope(point, column, found[position :: columns.size])
            if slope is None:
                failed.append(column)
            else:
                matrix[:, column] = slope
        return np.array(failed, dtype=int)

    def _lengthen_silent(self, matrix: np.ndarray, point: Point, steps: np.ndarray, size: np.ndarray) -> None:
        """Try longer steps where a change was lost in rounding, or in the few digits a simulator prints."""
        rounding = 1e-15 * np.abs(point.errors)[:, None]
        silent = (np.abs(matrix) * steps <= rounding).all(axis=0)
        self._inert &= silent
        silent &= ~self._inert
        step, before = self.step, silent.sum()
        while silent.any() and step < _LONGEST_STEP / 10:
            step = min(1000 * step, _LONGEST_STEP)
            self._fill(matrix, point, np.flatnonzero(silent), step * size, central=True)
            silent &= (np.abs(matrix) * step * size <= rounding).all(axis=0)
        self._inert |= silent
        self.suspect = not self.reviewed and silent.sum() < before

    def _direction(self, x: np.ndarray, size: np.ndarray) -> np.ndarray:
        """A direction of unit scaled length that moves every variable, and away from its nearer bound."""
        shares = 1 + (np.arange(x.size) * (math.sqrt(5) - 1) / 2) % 1
        inward = np.where(self._sampler.upper - x >= x - self._sampler.lower, 1.0, -1.0)
        return inward * size * shares / np.linalg.norm(shares)

    def _line(self, point: Point, stride: np.ndarray, count: int) -> np.ndarray | None:
        """The errors at the point and `count` more, evenly spaced; the stride shrinks past failures."""
        for shrink in (1.0, 0.93, 0.87, 0.81, 0.76):
            found = self._sampler.batch(point.x + np.arange(1, count + 1)[:, None] * shrink * stride)
            if all(found):
                return np.array([point.errors, *(each.errors for each in found if each)])
        return None

    def _measure_noise(
        self, point: Point, direction: np.ndarray, weights: np.ndarray, rounding: float
    ) -> np.ndarray | None:
        if self.noise_is_stated:
            return np.full(point.errors.size, self._stated_noise)
        spacing = min(self.step, _LONGEST_STEP / 10)
        rows = self._line(point, spacing * direction, 2)
        if rows is not None and np.ptp(rows, axis=0).any():
            bend = np.abs(np.diff(rows, 2, axis=0)[0]) / math.sqrt(6)
            if np.linalg.norm(weights * bend) <= rounding:
                return bend
        while True:
            rows = self._line(point, spacing * direction, 4 if point.errors.size > 3 else 6)
            if rows is None:
                return None
            if np.ptp(rows, axis=0).any() or spacing > _LONGEST_STEP / 300:
                return np.sqrt(np.mean(np.diff(rows, 3, axis=0) ** 2, axis=0) / 20)
            spacing *= 30

    def _best_step(
        self, point: Point, direction: np.ndarray, weights: np.ndarray, noise: np.ndarray
    ) -> float:
        level = float(np.linalg.norm(weights * noise))
        rows = self._line(point, _CURVATURE_SPAN * direction, 2)
        if rows is None or level == 0:
            return self.step
        bend = float(np.linalg.norm(weights * np.diff(rows, 2, axis=0)[0]))
        step = max(2 * _CURVATURE_SPAN * math.sqrt(level / max(bend, level)), FINE_STEP)
        return _central_step(step) if self.central else step


def _central_step(forward_step: float) -> float:
    return min(forward_step ** (2 / 3) / 2, _LONGEST_STEP)


def _slope(point: Point, column: int, neighbours: list[Point | None]) -> np.ndarray | None:
    """The slope at `point` of the line through one neighbour, or the parabola through two."""
    moves = {each.x[column] - point.x[column]: each.errors for each in neighbours if each}
    slopes = [(move, (errors - point.errors) / move) for move, errors in moves.items() if move]
    if len(slopes) < 2:
        return slopes[0][1] if slopes else None
    (a, slope_a), (b, slope_b) = slopes
    return (b * slope_a - a * slope_b) / (b - a)
