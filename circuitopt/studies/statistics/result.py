"""What `estimate_statistics` returns."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any

from circuitopt.datafiles.statistical_model import StatisticalModel
from circuitopt.reports.document import Report
from circuitopt.studies.result import Result
from circuitopt.studies.statistics.parameters import Fit, ParameterStatistics
from circuitopt.studies.statistics.report import describe

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(kw_only=True, repr=False, eq=False)
class StatisticsResult(Result):
    """`labels` names every device in the table's order, and `reasons` says why each flagged one is.

    `doubts` are those of the warnings that are about the estimates, and not about the table.
    """

    model: StatisticalModel
    labels: list[str]
    reasons: dict[str, str]
    fits: list[Fit]
    doubts: list[str]

    @property
    def parameters(self) -> dict[str, ParameterStatistics]:
        return {name: fit.statistics for name, fit in zip(self.model.names, self.fits, strict=True)}

    @property
    def outliers(self) -> list[str]:
        return list(self.reasons)

    @property
    def correlation(self) -> DataFrame:
        from pandas import DataFrame

        return DataFrame(self.model.correlation, index=list(self.model.names), columns=list(self.model.names))

    @property
    def table(self) -> DataFrame:
        """`parameters` with a row each, and columns such as `l1_mean` for the other estimates."""
        from pandas import json_normalize

        parameters = self.findings()["parameters"]
        return json_normalize(list(parameters.values()), sep="_").set_axis(list(parameters))

    def findings(self) -> dict[str, Any]:
        names = self.model.names
        return {
            "parameters": {
                name: asdict(each) | {"l1": each.l1._asdict(), "plain": each.plain._asdict()}
                for name, each in self.parameters.items()
            },
            "correlation": {
                name: dict(zip(names, row, strict=True))
                for name, row in zip(names, self.model.correlation, strict=True)
            },
            "outliers": self.outliers,
            "reasons": self.reasons,
            "devices": len(self.labels),
        }

    def report(self) -> Report:
        return describe(self.fits, self.model.correlation, self.labels, self.reasons)
