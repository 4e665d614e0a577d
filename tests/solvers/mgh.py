"""Test problems of Moré, Garbow and Hillstrom (ACM TOMS 7, 1981), in 2 to 8 variables.

Each has its residuals, its standard start and its published least sum of squares.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Problem(NamedTuple):
    residuals: Callable
    start: tuple
    least_squares: float

    @property
    def name(self):
        return self.residuals.__name__


def noisy(function, level, seed=0):
    """The function with relative noise, uniform within ±level, that repeats at a repeated point."""

    def with_noise(x):
        draw = np.random.default_rng([seed, zlib.crc32(np.asarray(x, float).tobytes())]).uniform(-1, 1)
        return function(x) * (1 + level * draw)

    return with_noise


def rosenbrock(x):
    return np.concatenate([10 * (x[1::2] - x[::2] ** 2), 1 - x[::2]])


def freudenstein_roth(x):
    a, b = x
    return np.array([-13 + a + ((5 - b) * b - 2) * b, -29 + a + ((b + 1) * b - 14) * b])


def powell_badly_scaled(x):
    return np.array([1e4 * x[0] * x[1] - 1, np.exp(-x).sum() - 1.0001])


def brown_badly_scaled(x):
    return np.array([x[0] - 1e6, x[1] - 2e-6, x[0] * x[1] - 2])


def beale(x):
    return np.array([1.5, 2.25, 2.625]) - x[0] * (1 - x[1] ** np.arange(1, 4))


def jennrich_sampson(x):
    i = np.arange(1, 11)
    return 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1])


def helical_valley(x):
    turns = np.arctan(x[1] / x[0]) / (2 * np.pi) + (0.5 if x[0] < 0 else 0)
    return np.array([10 * (x[2] - 10 * turns), 10 * (np.hypot(x[0], x[1]) - 1), x[2]])


def bard(x):
    y = np.array([14, 18, 22, 25, 29, 32, 35, 39, 37, 58, 73, 96, 134, 210, 439]) / 100
    u = np.arange(1, 16)
    return y - x[0] - u / ((16 - u) * x[1] + np.minimum(u, 16 - u) * x[2])


def gaussian(x):
    y = np.array([9, 44, 175, 540, 1295, 2420, 3521, 3989, 3521, 2420, 1295, 540, 175, 44, 9]) / 1e4
    return x[0] * np.exp(-x[1] * ((8 - np.arange(1, 16)) / 2 - x[2]) ** 2 / 2) - y


def meyer(x):
    y = [
        34780,
        28610,
        23650,
        19630,
        16370,
        13720,
        11540,
        9744,
        8261,
        7030,
        6005,
        5147,
        4427,
        3820,
        3307,
        2872,
    ]
    return x[0] * np.exp(x[1] / (45 + 5 * np.arange(1, 17) + x[2])) - y


def gulf(x):
    t = np.arange(1, 11) / 100
    return np.exp(-(np.abs(25 + (-50 * np.log(t)) ** (2 / 3) - x[1]) ** x[2]) / x[0]) - t


def box(x):
    t = np.arange(1, 11) / 10
    return np.exp(-t * x[0]) - np.exp(-t * x[1]) - x[2] * (np.exp(-t) - np.exp(-10 * t))


def powell_singular(x):
    a, b, c, d = x.reshape(-1, 4).T
    return np.concatenate([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])


def wood(x):
    a, b, c, d = x
    return np.array(
        [10 * (b - a**2), 1 - a, 90**0.5 * (d - c**2), 1 - c, 10**0.5 * (b + d - 2), (b - d) / 10**0.5]
    )


def kowalik_osborne(x):
    y = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
    u = np.array([4, 2, 1, 0.5, 0.25, 0.167, 0.125, 0.1, 0.0833, 0.0714, 0.0625])
    return y - x[0] * (u**2 + u * x[1]) / (u**2 + u * x[2] + x[3])


def brown_dennis(x):
    t = np.arange(1, 21) / 5
    return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2


def osborne(x):
    early = [844, 908, 932, 936, 925, 908, 881, 850, 818, 784, 751, 718, 685, 658, 628, 603, 580]
    late = [558, 538, 522, 506, 490, 478, 467, 457, 448, 438, 431, 424, 420, 414, 411, 406]
    t = 10 * np.arange(33)
    return np.array(early + late) / 1000 - x[0] - x[1] * np.exp(-t * x[3]) - x[2] * np.exp(-t * x[4])


def biggs(x):
    t = np.arange(1, 14) / 10
    y = np.exp(-t) - 5 * np.exp(-10 * t) + 3 * np.exp(-4 * t)
    return x[2] * np.exp(-t * x[0]) - x[3] * np.exp(-t * x[1]) + x[5] * np.exp(-t * x[4]) - y


def watson(x):
    powers = (np.arange(1, 30) / 29)[:, None] ** np.arange(len(x))
    slopes = powers[:, :-1] @ (np.arange(1, len(x)) * x[1:])
    return np.append(slopes - (powers @ x) ** 2 - 1, [x[0], x[1] - x[0] ** 2 - 1])


def extended_rosenbrock(x):
    return rosenbrock(x)


def extended_powell(x):
    return powell_singular(x)


def penalty_1(x):
    return np.append(1e-5**0.5 * (x - 1), x @ x - 0.25)


def penalty_2(x):
    i, grown = np.arange(2, len(x) + 1), np.exp(x / 10)
    small = [grown[1:] + grown[:-1] - np.exp(i / 10) - np.exp((i - 1) / 10), grown[1:] - np.exp(-0.1)]
    return np.append(1e-5**0.5 * np.concatenate(small), [x[0] - 0.2, np.arange(len(x), 0, -1) @ x**2 - 1])


def variably_dimensioned(x):
    total = np.arange(1, len(x) + 1) @ (x - 1)
    return np.append(x - 1, [total, total**2])


def trigonometric(x):
    return len(x) - np.cos(x).sum() + np.arange(1, len(x) + 1) * (1 - np.cos(x)) - np.sin(x)


def brown_almost_linear(x):
    return np.append(x[:-1] + x.sum() - len(x) - 1, x.prod() - 1)


def boundary_value(x):
    h, padded = 1 / (len(x) + 1), np.pad(x, 1)
    return 2 * x - padded[:-2] - padded[2:] + h**2 * (x + h * np.arange(1, len(x) + 1) + 1) ** 3 / 2


def integral_equation(x):
    t = np.arange(1, len(x) + 1) / (len(x) + 1)
    kernel = np.minimum.outer(t, t) * (1 - np.maximum.outer(t, t))
    return x + t[0] / 2 * kernel @ (x + t + 1) ** 3


def broyden_tridiagonal(x):
    padded = np.pad(x, 1)
    return (3 - 2 * x) * x - padded[:-2] - 2 * padded[2:] + 1


def broyden_banded(x):
    offset = np.subtract.outer(np.arange(len(x)), np.arange(len(x)))
    return x * (2 + 5 * x**2) + 1 - ((offset != 0) & (offset >= -1) & (offset <= 5)) @ (x * (1 + x))


def linear_full_rank(x):
    return np.pad(x, (0, len(x))) - x.sum() / len(x) - 1


def chebyquad(x):
    orders = np.arange(1, len(x) + 1)
    integrals = [0 if order % 2 else -1 / (order**2 - 1) for order in orders]
    return np.polynomial.chebyshev.chebvander(2 * x - 1, len(x))[:, 1:].mean(axis=0) - integrals


def _parabola(n):
    return tuple(i / (n + 1) * (i / (n + 1) - 1) for i in range(1, n + 1))


PROBLEMS = [
    Problem(rosenbrock, (-1.2, 1), 0),
    Problem(freudenstein_roth, (0.5, -2), 48.9842),
    Problem(powell_badly_scaled, (0, 1), 0),
    Problem(brown_badly_scaled, (1, 1), 0),
    Problem(beale, (1, 1), 0),
    Problem(jennrich_sampson, (0.3, 0.4), 124.362),
    Problem(helical_valley, (-1, 0, 0), 0),
    Problem(bard, (1, 1, 1), 8.21487e-3),
    Problem(gaussian, (0.4, 1, 0), 1.12793e-8),
    Problem(meyer, (0.02, 4000, 250), 87.9458),
    Problem(gulf, (5, 2.5, 0.15), 0),
    Problem(box, (0, 10, 20), 0),
    Problem(powell_singular, (3, -1, 0, 1), 0),
    Problem(wood, (-3, -1, -3, -1), 0),
    Problem(kowalik_osborne, (0.25, 0.39, 0.415, 0.39), 3.07505e-4),
    Problem(brown_dennis, (25, 5, -5, -1), 85822.2),
    Problem(osborne, (0.5, 1.5, -1, 0.01, 0.02), 5.46489e-5),
    Problem(biggs, (1, 2, 1, 1, 1, 1), 0),
    Problem(watson, (0,) * 6, 2.28767e-3),
    Problem(extended_rosenbrock, (-1.2, 1) * 3, 0),
    Problem(extended_powell, (3, -1, 0, 1) * 2, 0),
    Problem(penalty_1, (1, 2, 3, 4), 2.24997e-5),
    Problem(penalty_2, (0.5,) * 4, 9.37629e-6),
    Problem(variably_dimensioned, tuple(1 - i / 8 for i in range(1, 9)), 0),
    Problem(trigonometric, (0.2,) * 5, 0),
    Problem(brown_almost_linear, (0.5,) * 7, 0),
    Problem(boundary_value, _parabola(5), 0),
    Problem(integral_equation, _parabola(6), 0),
    Problem(broyden_tridiagonal, (-1,) * 6, 0),
    Problem(broyden_banded, (-1,) * 7, 0),
    Problem(linear_full_rank, (1,) * 5, 5),
    Problem(chebyquad, tuple(i / 7 for i in range(1, 7)), 0),
]
