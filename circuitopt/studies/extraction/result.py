"""What `extract` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from circuitopt.reports.document import Report
from circuitopt.solvers.interface import Stop
from circuitopt.studies.extraction.curves import Bench
from circuitopt.studies.extraction.grouping import Skipped
from circuitopt.studies.extraction.verification import Verification
from circuitopt.studies.result import Result

if TYPE_CHECKING:
    from pandas import DataFrame

    from circuitopt.studies.statistics.result import StatisticsResult

State = Literal["determined", "relative", "undetermined", "held", "fixed"]


@dataclass(frozen=True, eq=False)
class DeviceFit:
    """`parameters` are in SI units. `responses` are the fitted model's, laid out as `bench` says."""

    device: str
    parameters: dict[str, float]
    rms_error: float
    on_bound: list[str]
    bench: Bench = field(repr=False)
    responses: np.ndarray = field(repr=False)

    @property
    def curves(self) -> DataFrame:
        """A row for each measured point, with the fitted value beside it."""
        from pandas import DataFrame, concat

        frames = [
            DataFrame({"quantity": c.quantity.name, "condition": c.condition, "sweep": c.sweep})
            .assign(measured=c.measured, fitted=fitted)
            for c, fitted in zip(self.bench.curves, self.bench.split(self.responses), strict=True)
        ]  # fmt: skip
        return concat(frames, ignore_index=True)


@dataclass(frozen=True)
class ParameterSummary:
    """`error` is one σ of a device's value against the others', and `uncertainty` that of `typical`."""

    typical: float
    unit: str
    state: State
    error: float
    uncertainty: float


@dataclass(kw_only=True, repr=False, eq=False)
class ExtractionResult(Result):
    """`statistics` and `verification` are None where the devices are too few for them."""

    model: str
    engine: str
    norm: str
    devices: list[DeviceFit]
    parameters: dict[str, ParameterSummary]
    skipped: list[Skipped]
    typical: str
    stop: str = Stop.CONVERGED.value
    replayed: int = 0
    statistics: StatisticsResult | None = None
    verification: Verification | None = None

    @property
    def undetermined(self) -> list[str]:
        return self.named("undetermined", "held")

    @property
    def outliers(self) -> list[str]:
        return self.statistics.outliers if self.statistics else []

    @property
    def interrupted(self) -> bool:
        return self.stop == Stop.INTERRUPTED.value

    @property
    def exit_code(self) -> int:
        return int(self.interrupted)

    @property
    def table(self) -> DataFrame:
        """A row per device, as in the parameters file; `estimate_statistics` takes it as it is."""
        from pandas import DataFrame

        header, rows = self.rows()
        return DataFrame(rows, columns=header)

    def rows(self) -> tuple[list[str], list[Sequence[str | float]]]:
        header = ["device", *self.parameters, "rms_error"]
        return header, [[each.device, *each.parameters.values(), each.rms_error] for each in self.devices]

    def named(self, *states: State) -> list[str]:
        return [name for name, each in self.parameters.items() if each.state in states]

    def findings(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "engine": self.engine,
            "norm": self.norm,
            "devices": [_device_keys(each) for each in self.devices],
            "parameters": {name: asdict(each) for name, each in self.parameters.items()},
            "undetermined": self.undetermined,
            "skipped": [asdict(each) for each in self.skipped],
            "outliers": self.outliers,
            "verification": self.verification and _verification_keys(self.verification),
            "stop": self.stop,
            "replayed": self.replayed,
        }

    def report(self) -> Report:
        from circuitopt.studies.extraction.report import describe

        return describe(self)


def _device_keys(fit: DeviceFit) -> dict[str, str | float | dict[str, float] | Sequence[str | Path]]:
    return {
        "device": fit.device,
        "parameters": fit.parameters,
        "rms_error": fit.rms_error,
        "on_bound": fit.on_bound,
        "files": fit.bench.files,
    }


def _verification_keys(verification: Verification) -> dict[str, float]:
    counts = {"devices": verification.devices, "samples": verification.samples, "failed": verification.failed}
    return {"agrees": verification.agrees, **verification.agreement()._asdict(), **counts}
