"""SPICE analysis lines, as data."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Analysis:
    """One analysis. `kind` is `op`, `dc`, `ac`, `tran` or `noise`; an `sp` line is an `ac`."""

    kind: str
