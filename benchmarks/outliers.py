"""How well `stats` finds broken devices and recovers spreads: on the 80 MESFETs, and on simulated batches."""

from __future__ import annotations

from harness import MEASUREMENTS, print_table

import numpy as np
import pandas as pd

from circuitopt.studies.statistics.run import estimate_statistics

ABNORMAL = {"9", "16", "24", "35", "36", "62", "70", "76", "77", "79", "80"}
CLEANED_SPREADS = (17.4, 4.9, 11.3, 3.4, 3.5, 8.7)
BATCHES = 30
FAULT_SIGMAS = 7


def mesfets() -> None:
    result = estimate_statistics(MEASUREMENTS / "mesfet" / "mesfet_parameters.csv", out=False)
    flagged = set(result.outliers)
    print(f"{len(ABNORMAL & flagged)} of 11 abnormal MESFETs flagged, {len(flagged)} in all.\n")
    rows = [
        (name, 100 * each.std / each.mean, cleaned, 100 * each.plain.std / each.plain.mean)
        for (name, each), cleaned in zip(result.parameters.items(), CLEANED_SPREADS, strict=True)
    ]
    print_table(("Parameter", "σ, %", "Thesis, cleaned", "Plain"), rows)


def simulated(devices: int, parameters: int, correlation: float, broken: int) -> list[object]:
    """Each broken device has one parameter FAULT_SIGMAS from its mean."""
    random = np.random.default_rng(0)
    found, false, spreads = 0, 0, []
    for _ in range(BATCHES):
        shared, own = random.normal(size=(devices, 1)), random.normal(size=(devices, parameters))
        values = np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own
        values[np.arange(broken), random.integers(parameters, size=broken)] = FAULT_SIGMAS
        result = estimate_statistics(pd.DataFrame(values).add_prefix("p"))
        hits = sum(int(label) <= broken for label in result.outliers)
        found, false = found + hits, false + len(result.outliers) - hits
        spreads.append(result.model.stds)
    share = f"{found / (broken * BATCHES):.0%}" if broken else "—"
    errors = np.array(spreads) - 1
    bias, scatter = f"{errors.mean():+.1%}", f"{errors.std():.1%}"
    return [devices, parameters, correlation, broken, share, false / BATCHES, bias, scatter]


def main() -> None:
    mesfets()
    cases = [
        (12, 15, 0.5, 1),
        (40, 15, 0.0, 0),
        (40, 15, 0.0, 4),
        (40, 15, 0.98, 4),
        (80, 30, 0.5, 11),
        (4000, 1, 0.0, 0),
    ]
    columns = (
        "Devices",
        "Parameters",
        "Correlation",
        "Broken",
        "Found",
        "False flags a batch",
        "Bias of σ",
        "Scatter of σ",
    )
    print_table(columns, [simulated(*case) for case in cases])


if __name__ == "__main__":
    main()
