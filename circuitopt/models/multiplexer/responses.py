"""What can be read from a multiplexer, in terms of the waves that leave it when the common port is driven.

Port 1 is the common port and channel K is port K + 1. A response that names no channel belongs, at each
frequency, to the channel whose centre is nearest; `isolation` alone is the least of all channels'.
"""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from circuitopt.errors import InputError, suggestion
from circuitopt.models.interface import Probe

COMMON = -1
PER_CHANNEL = ("insertion_loss", "isolation", "group_delay")
RESPONSES = ("return_loss", *PER_CHANNEL)

Form = Literal["wave", "loss", "least loss", "delay"]


class Reading(NamedTuple):
    """A `form` of the waves into `channels` (from 0, or COMMON), each at its own of `frequencies`."""

    form: Form
    channels: np.ndarray
    frequencies: np.ndarray


def nearest_channels(centers: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    ranked = np.argsort(centers, kind="stable")
    return ranked[np.searchsorted((centers[ranked][1:] + centers[ranked][:-1]) / 2, frequencies)]


def neighbours(centers: np.ndarray, channel: int) -> np.ndarray:
    """The channels next below and above it in frequency, wherever they stand on the manifold."""
    ranked = np.argsort(centers, kind="stable").tolist()
    place = ranked.index(channel)
    return np.array([ranked[each] for each in (place - 1, place + 1) if 0 <= each < len(ranked)], int)


def reading_of(probe: Probe, centers: np.ndarray, sweep: np.ndarray) -> Reading:
    kind, numbers = (probe.names[0].lower(), ()) if probe.kind == "name" else probe
    if kind == "s":
        return Reading("wave", np.full(len(sweep), _far_port(numbers, len(centers)) - 2), sweep)
    if kind not in RESPONSES:
        hint = suggestion(kind, RESPONSES)
        written = f"{kind}({','.join(numbers)})" if numbers else kind
        raise InputError(f"A multiplexer has no '{written}'.{hint}")
    if kind == "return_loss":
        if numbers:
            raise InputError("return_loss is the common port's, and takes no channel. Write it alone.")
        return Reading("loss", np.full(len(sweep), COMMON), sweep)
    channel = _channel(kind, numbers, len(centers))
    if kind == "isolation":
        return _isolation(centers, channel)
    channels = nearest_channels(centers, sweep) if channel is None else np.full(len(sweep), channel)
    return Reading("loss" if kind == "insertion_loss" else "delay", channels, sweep)


def _channel(kind: str, numbers: tuple[str, ...], count: int) -> int | None:
    if len(numbers) > 1 or (numbers and not 1 <= int(numbers[0]) <= count):
        raise InputError(f"There is no {kind}({','.join(numbers)}). Name one channel, from 1 to {count}.")
    return int(numbers[0]) - 1 if numbers else None


def _far_port(numbers: tuple[str, ...], count: int) -> int:
    ports = sorted(int(each) if each.isdecimal() else 0 for each in numbers)
    if len(ports) != 2 or ports[0] != 1 or ports[1] > count + 1:
        raise InputError(
            f"There is no s({','.join(numbers)}). The common port is 1 and channel K is port K + 1: "
            f"choose from s(1,1) to s({count + 1},1)."
        )
    return ports[1]


def _isolation(centers: np.ndarray, channel: int | None) -> Reading:
    if len(centers) == 1:
        raise InputError("A single channel has no neighbours, and so no isolation. Use insertion_loss.")
    chosen = range(len(centers)) if channel is None else [channel]
    own, others = np.array([(each, other) for each in chosen for other in neighbours(centers, each)]).T
    return Reading("least loss", own, centers[others])
