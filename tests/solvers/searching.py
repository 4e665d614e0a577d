"""Run a method on a plain function, through the real evaluator."""

from dataclasses import replace

import numpy as np

from circuitopt.solvers.norms import PLAIN_OBJECTIVE
from circuitopt.solvers.survey import Survey
from circuitopt.studies.functions import FunctionRun


class BatchSizes:
    """An error source that notes how many points each call asks for."""

    def __init__(self, source):
        self.source, self.sizes = source, []

    def __getattr__(self, name):
        return getattr(self.source, name)

    def errors(self, points):
        self.sizes.append(len(points))
        return self.source.errors(points)


def search(method, errors, x0, bounds=None, budget=2000, norm=PLAIN_OBJECTIVE, acceptable=-np.inf, jac=None):
    """SciPy's kind of result, with the size of every batch as `batches`."""
    run = FunctionRun(errors, x0, bounds, budget, norm, jac)
    task = run.search()
    source = BatchSizes(task.source)
    result = run.result(method.run(replace(task, source=source, acceptable=acceptable)))
    result.batches = source.sizes
    return result


def survey_of(errors, x0, bounds=None, norm=PLAIN_OBJECTIVE):
    return Survey(FunctionRun(errors, x0, bounds, norm=norm).search())
