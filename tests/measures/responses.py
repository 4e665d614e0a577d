"""Responses in closed form, and a short way to measure them."""

import numpy as np

from circuitopt.dual import value_of
from circuitopt.measures import parse_measure
from circuitopt.models.interface import Probe, Trace

OUT = Probe("v", ("out",))
FREQUENCIES = np.logspace(0, 7, 701)
TIMES = 30 * np.linspace(0, 1, 3001) ** 1.5


def measured(text, kind, sweep, response, points=None):
    measure = parse_measure(text)
    measure.check(kind, (sweep[0], sweep[-1]))
    signal = response if response.ndim == 2 else response[None, :]
    return measure.evaluate(Trace(sweep, {OUT: signal}), kind, points)


def number(text, kind, sweep, response):
    result = measured(text, kind, sweep, response)
    assert not result.missing.any()
    assert result.shortfall.tolist() == [0]
    return value_of(result.value).item()


def poles(sweep, gain, *corners):
    response = gain * np.ones(len(sweep), complex)
    for corner in corners:
        response = response / (1 + 1j * sweep / corner)
    return response


def resonance(sweep, centre, quality):
    return 1 / (1 + 1j * quality * (sweep / centre - centre / sweep))


def second_order_step(times, damping):
    ringing = np.sqrt(1 - damping * damping)
    swing = np.cos(ringing * times) + damping / ringing * np.sin(ringing * times)
    return 1 - np.exp(-damping * times) * swing
