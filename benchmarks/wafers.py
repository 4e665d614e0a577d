"""Simulated wafers through extraction, statistics and verification, against the truth they were made from.

python benchmarks/wafers.py [SEEDS]
"""

from __future__ import annotations

import sys
import tempfile
import time
from pathlib import Path

import harness

import numpy as np

from circuitopt.studies.extraction.result import ExtractionResult
from circuitopt.studies.extraction.run import extract
from circuitopt.studies.statistics.run import estimate_statistics
from measurements.wafer.simulate_wafer import Wafer

COLUMNS = (
    "Wafer", "Seconds", "CPU seconds", "Worst rms_error / noise", "Broken found", "Good flagged",
    "Determined", "Worst mean, in standard errors", "Worst spread, in standard errors", "Responses agreeing",
)  # fmt: skip


def measure(wafer: Wafer, folder: Path) -> list[object]:
    truth = wafer.write(folder)
    manifest = folder / "manifest.csv" if wafer.model == "materka" else None
    started, cpu = time.perf_counter(), time.process_time()
    result = extract(wafer.model, () if manifest else folder, manifest=manifest, jobs=1, out=folder / "out")
    flagged = set(estimate_statistics(result.files["parameters"], out=False).outliers)
    seconds = time.perf_counter() - started, time.process_time() - cpu
    broken = {device for device, (_, fault) in truth.items() if fault}
    return [
        f"{wafer.model}, {wafer.devices} devices, noise {wafer.noise:g}, seed {wafer.seed}",
        *(round(each, 1) for each in seconds),
        max(each.rms_error for each in result.devices) / wafer.noise,
        f"{len(broken & flagged)} of {len(broken)}",
        len(flagged - broken),
        f"{len(result.named('determined'))} of {len(result.parameters)}",
        *worst_misses(result, [values for values, fault in truth.values() if not fault]),
        f"{result.verification.agreement().agreeing:.0%}" if result.verification else "—",
    ]


def worst_misses(result: ExtractionResult, regular: list[dict[str, float]]) -> list[float]:
    """Of the determined parameters, against the regular devices' true values, in sampling errors."""
    assert result.statistics
    misses = []
    for name in result.named("determined"):
        true, found = np.array([each[name] for each in regular]), result.statistics.parameters[name]
        error = true.std(ddof=1) / len(true) ** 0.5
        misses.append([(found.mean - true.mean()) / error, (found.std - true.std(ddof=1)) / (error / 2**0.5)])
    return np.abs(misses).max(axis=0).round(2).tolist()


def main() -> None:
    rows = []
    for seed in range(int(sys.argv[1]) if sys.argv[1:] else 1):
        for wafer in (
            Wafer(seed=seed),
            Wafer("fet-small-signal", 40, 7, 2e-3, seed),
            Wafer("fet-small-signal", 40, 7, 2e-4, seed),
        ):
            with tempfile.TemporaryDirectory() as folder:
                rows.append(measure(wafer, Path(folder)))
    harness.print_table(COLUMNS, rows)


if __name__ == "__main__":
    main()
