"""The part of a result that says how a design stands against its specs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from circuitopt.studies.specs.assessment import Assessment

if TYPE_CHECKING:
    import pandas as pd

SPEC_MISSED = 1


def spec_findings(assessment: Assessment) -> dict[str, Any]:
    rows = [each.as_row() for each in assessment.standings]
    return {"met": assessment.met, "worst_error": assessment.worst_error, "specs": rows}


def spec_frame(assessment: Assessment, every_corner: bool = False) -> pd.DataFrame:
    import pandas as pd

    standings = assessment.standings
    if every_corner:
        standings = [
            each for requirement in assessment.requirements for each in assessment.by_corner(requirement)
        ]
    return pd.DataFrame([each.as_row() for each in standings])
