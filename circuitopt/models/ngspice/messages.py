"""What passes between a simulator and its worker process."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

Vectors = Mapping[str, np.ndarray]


class Job(NamedTuple):
    """A deck, the analysis commands to run on it, and the data files that its code models read.

    A job that `taints` its worker is that worker's last, and is not cleared away.
    """

    deck: str
    commands: Sequence[str]
    files: Mapping[str, bytes] = {}
    taints: bool = False


class Outcome(NamedTuple):
    """What one command left: vectors by the kind of plot (`op`, `ac`, …), and ngspice's complaints."""

    plots: Mapping[str, Vectors]
    log: Sequence[str]

    @property
    def aborted(self) -> bool:
        return not self.plots or any(line.endswith("simulation(s) aborted") for line in self.log)


class Reply(NamedTuple):
    """The outcomes end at the first command that was aborted. A `spent` worker must not be used again."""

    outcomes: Sequence[Outcome]
    spent: bool


class Greeting(NamedTuple):
    """A worker's first message: ngspice's version, or else why its library cannot be used."""

    version: str = ""
    problem: str = ""


class SimulationFailed(Exception):
    """One set of values could not be simulated."""
