"""The op-amp's Monte Carlo through ngspice: one job, two local jobs, and two Dask workers.

Local workers start within the timed run. The Dask cluster is up beforehand, as a user's would be. The
machine needs two idle cores.
"""

from __future__ import annotations

import sys
import time
from dataclasses import replace

from harness import CIRCUITS, print_table

from peers.local_dask import local_client

import circuitopt as co

SAMPLES = int(sys.argv[1]) if sys.argv[1:] else 4000
OPAMP = replace(
    co.Problem.read(CIRCUITS / "opamp" / "opamp.toml"),
    tolerances={"w_*": {"sigma": "2%"}, "cc": "10%", "rz": "15%"},
)


def timed(values: dict[str, float], jobs: int | None = None, scheduler: str | None = None) -> list[float]:
    started = time.perf_counter()
    result = co.estimate_yield(OPAMP, set=values, samples=SAMPLES, jobs=jobs, scheduler=scheduler, out=False)
    return [result.yield_, time.perf_counter() - started]


def main() -> None:
    values = co.design(OPAMP, stop_when_met=True, jobs=1, out=False).variables
    runs = {"One job": timed(values, jobs=1), "Two jobs": timed(values, jobs=2)}
    with local_client(2) as client:
        runs["Two Dask workers"] = timed(values, scheduler=client.scheduler.address)
    rows = [[name, *run, runs["One job"][1] / run[1]] for name, run in runs.items()]
    print_table([f"{SAMPLES:,} samples", "Yield", "Seconds", "Times faster"], rows)


if __name__ == "__main__":
    main()
