"""The default strategy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from circuitopt.solvers.interface import Stop
from circuitopt.solvers.survey import Survey, SurveyMethod


@dataclass(frozen=True)
class Auto(SurveyMethod):
    def explore(self, survey: Survey, start: np.ndarray) -> Stop:
        from circuitopt.solvers.gradient.recipe import LocalRecipe

        stop = survey.hand_to(LocalRecipe(), start).stop
        for _ in range(30):
            if survey.content or not survey.boxed.all():
                break
            stop = survey.hand_to(LocalRecipe(), survey.rng.uniform(survey.lower, survey.upper)).stop
        return stop
