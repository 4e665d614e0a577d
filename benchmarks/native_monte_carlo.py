"""Time per Monte Carlo sample of the low-pass, natively and in ngspice, and memory as the samples grow."""

from __future__ import annotations

import resource
import sys
import time
from collections.abc import Iterator

from harness import best_time, print_table

import numpy as np
from peers.ngspice_lowpass import NativeLowpass, NgspiceLowpass

BATCH = 500
TOLERANCE = 0.01


def batches(nominal: np.ndarray, samples: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(0)
    for _ in range(samples // BATCH):
        yield nominal * rng.uniform(1 - TOLERANCE, 1 + TOLERANCE, (BATCH, len(nominal)))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    native = NativeLowpass()
    costs = []
    for samples in (1_000, 10_000, 100_000):
        started = time.perf_counter()
        for batch in batches(native.nominal, samples):
            native.responses(batch)
        costs.append((samples, (time.perf_counter() - started) / samples, peak_megabytes()))

    peer = NgspiceLowpass(native)
    [batch] = batches(native.nominal, BATCH)
    peer_time = best_time(lambda: [peer.response(row) for row in batch]) / BATCH
    gap = np.abs(native.responses(batch) / [peer.response(row) for row in batch] - 1).max()
    print(f"In-process ngspice takes {1e6 * peer_time:.0f} µs a sample. The responses differ by {gap:.1e}.\n")
    print_table(
        ("Samples", "Native (µs a sample)", "Times faster", "Peak memory (MB)"),
        [(samples, 1e6 * each, peer_time / each, memory) for samples, each, memory in costs],
    )


if __name__ == "__main__":
    main()
