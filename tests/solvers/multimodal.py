"""Functions with many minima in a box, and their published global minima."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np


class Case(NamedTuple):
    function: Callable
    bounds: list
    minimum: float

    def reached(self, values):
        """Within 0.01% of the minimum."""
        return values <= self.minimum + 1e-4 * abs(self.minimum)


def sine(x):
    return 2 * (x[0] - 0.75) ** 2 + np.sin(5 * np.pi * x[0] - 0.4 * np.pi) - 0.125


def v_shaped(x):
    decoy = 2 * (x[0] - 0.75) ** 2 + np.sin(8 * np.pi * x[0] - 0.5 * np.pi) - 0.125
    return min(decoy, -1.25 + max(-75 * (x[0] - 0.17), 35 * (x[0] - 0.17)))


def sum_of_sines(x):
    j = np.arange(1, 6)
    return -j @ np.sin((j + 1) * x[0] + j)


def branin(x):
    a, b = x
    return (
        (b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6) ** 2
        + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a)
        + 10
    )


def goldstein_price(x):
    a, b = x
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    return first * (30 + (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2))


def styblinski_tang(x):
    return (x**4 - 16 * x**2 + 5 * x).sum() / 2


def levy(x):
    """Raised by 1, so that a relative tolerance means something."""
    w = 1 + (x - 1) / 4
    middle = ((w[:-1] - 1) ** 2 * (1 + 10 * np.sin(np.pi * w[:-1] + 1) ** 2)).sum()
    return 1 + np.sin(np.pi * w[0]) ** 2 + middle + (w[-1] - 1) ** 2 * (1 + np.sin(2 * np.pi * w[-1]) ** 2)


def rosenbrock(x):
    """Raised by 1 too."""
    return 1 + (100 * (x[1:] - x[:-1] ** 2) ** 2 + (1 - x[:-1]) ** 2).sum()


SMALL = {
    "sine": Case(sine, [(0, 1)], -1.1232287),
    "sum of sines": Case(sum_of_sines, [(-10, 10)], -12.03125),
    "Branin": Case(branin, [(-5, 10), (0, 15)], 0.397887),
    "Goldstein–Price": Case(goldstein_price, [(-2, 2)] * 2, 3),
    "V-shaped": Case(v_shaped, [(0, 1)], -1.25),
}

LARGE = {
    f"{name}, n = {size}": Case(function, [box] * size, each * size + offset)
    for name, function, box, each, offset in [
        ("Styblinski–Tang", styblinski_tang, (-5, 5), -39.1661657, 0),
        ("Levy", levy, (-10, 10), 0, 1),
        ("Rosenbrock", rosenbrock, (-5, 10), 0, 1),
    ]
    for size in (5, 10)
}
