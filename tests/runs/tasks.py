"""Small tasks whose answers are known, and ways to watch processes."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import psutil

from circuitopt.models.interface import Failure
from circuitopt.runs.session import RunSettings, open_run


@dataclass(frozen=True)
class Each:
    """A task that applies `function` to each point."""

    function: Callable
    label: str = "nominal"
    cheap: bool = False

    def __call__(self, points):
        return [self.function(point) for point in points]


def square(point):
    return Failure("négative") if point[0] < 0 else point**2


def never(point):
    raise AssertionError(f"{point} was simulated")


def process_id(_point):
    return np.array([os.getpid()])


def column(*values):
    return np.array(values, float)[:, None]


def work(task, *values):
    return [(task, point) for point in column(*values)]


def plain(outcomes):
    return [each.cause if isinstance(each, Failure) else each.tolist() for each in outcomes]


def running(folder=None, identity=None, files=(), jobs=1, resume=False, scheduler=None, study="design"):
    settings = RunSettings(folder and Path(folder), resume, jobs, scheduler)
    return open_run(settings, study, identity or {}, files)


def soon(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


def gone(pid):
    try:
        return psutil.Process(int(pid)).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def lines(path):
    return Path(path).read_text().splitlines() if Path(path).exists() else []
