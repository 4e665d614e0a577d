"""Extraction from public measurements: a pHEMT's S-parameters, and 16 PMOS transistors through ngspice."""

from __future__ import annotations

import time

import harness

import numpy as np

from circuitopt.studies.extraction.result import ExtractionResult
from circuitopt.studies.extraction.run import extract


def phemt() -> None:
    file = harness.corpus() / "touchstone" / "fet" / "VMMK1218_2V20mA.s2p"
    norms = ("huber", "l2", "l1", "minimax")
    errors = [extract("fet-small-signal", file, norm=norm, out=False).devices[0].rms_error for norm in norms]
    harness.print_table(["VMMK-1218", *norms], [["rms_error", *errors]])


def full_scale_errors(result: ExtractionResult) -> list[float]:
    """Each device's rms error of the current, as a share of its largest."""
    tables = [each.curves for each in result.devices]
    return [float(np.sqrt(np.mean((t.fitted - t.measured) ** 2)) / t.measured.abs().max()) for t in tables]


def transistors() -> None:
    started = time.perf_counter()
    model = harness.MEASUREMENTS / "sky130_pmos" / "pmos.toml"
    result = extract(model, harness.corpus() / "sky130_pmos", out=False)
    errors, shares = [each.rms_error for each in result.devices], full_scale_errors(result)
    assert result.verification
    agreement = result.verification.agreement()
    rows = [
        ["Devices fitted", len(errors)],
        ["rms_error, median and worst", f"{np.median(errors):.3f}, {max(errors):.3f}"],
        ["Error over the largest current, median and worst", f"{np.median(shares):.1%}, {max(shares):.1%}"],
        ["Flagged", ", ".join(result.outliers) or "none"],
        ["Spread of the responses, model over measured", agreement.spread_ratio],
        ["Responses agreeing", f"{agreement.agreeing:.0%}"],
        ["Seconds", round(time.perf_counter() - started)],
    ]
    harness.print_table(["SkyWater PMOS", ""], rows)


if __name__ == "__main__":
    phemt()
    transistors()
