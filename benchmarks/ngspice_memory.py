"""Resident memory of this process and its ngspice worker over 10,000 simulations of the op-amp (Linux)."""

from __future__ import annotations

import os
import time
from pathlib import Path

import harness

import numpy as np

from circuitopt.models.circuit import open_circuit
from circuitopt.models.interface import Probe, Request

SIMULATIONS, PERIODS, BATCH = 10_000, 5, 100
NAMES = ["w_in", "w_out", "cc", "rz"]


def resident(process: str) -> float:
    """In MiB."""
    return int(Path("/proc", process, "statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20


def workers() -> list[str]:
    return [
        pid for task in Path("/proc/self/task").iterdir() for pid in (task / "children").read_text().split()
    ]


def main() -> None:
    model = open_circuit(harness.CIRCUITS / "opamp" / "opamp.cir", "ngspice")
    requests = [
        Request(model.analysis("op"), (Probe("i", ("vdd",)),)),
        Request(model.analysis("ac dec 10 1 10g"), (Probe("v", ("out",)),)),
    ]
    simulator = model.prepare(NAMES, requests)
    nominal = np.array([model.value(name) for name in NAMES], float)
    random = np.random.default_rng(0)
    rows, period = [], SIMULATIONS // PERIODS
    for done in range(0, SIMULATIONS, period):
        started, failed, peaks = time.perf_counter(), 0, np.zeros(2)
        for _ in range(period // BATCH):
            failed += len(simulator.run(nominal * random.uniform(0.5, 2, (BATCH, len(NAMES)))).failed)
            peaks = np.maximum(peaks, [resident("self"), sum(map(resident, workers()))])
        each = 1e3 * (time.perf_counter() - started) / period
        rows.append([f"{done + 1:,}–{done + period:,}", *peaks.tolist(), failed, each])
    harness.print_table(["Simulations", "Peak MiB, caller", "Peak MiB, worker", "Failed", "ms each"], rows)


if __name__ == "__main__":
    main()
