"""Design, diagnose and model circuits from the SPICE netlists you already have.

What is named here, and the options objects in `circuitopt.methods`, are the public interface.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from circuitopt.errors import InputError, SimulatorError
from circuitopt.version import __version__

if TYPE_CHECKING:
    from circuitopt import methods
    from circuitopt.problem.definition import Problem, Spec, Stage, Variable
    from circuitopt.runs.history import read_history
    from circuitopt.studies.design.run import design
    from circuitopt.studies.diagnosis.run import diagnose
    from circuitopt.studies.extraction.run import extract
    from circuitopt.studies.minimize import minimize
    from circuitopt.studies.simulation.run import simulate
    from circuitopt.studies.solve import solve
    from circuitopt.studies.statistics.run import estimate_statistics
    from circuitopt.studies.yields.run import estimate_yield

__all__ = [
    "InputError",
    "Problem",
    "SimulatorError",
    "Spec",
    "Stage",
    "Variable",
    "__version__",
    "design",
    "diagnose",
    "estimate_statistics",
    "estimate_yield",
    "extract",
    "methods",
    "minimize",
    "read_history",
    "simulate",
    "solve",
]

# Imported on first use, so that `circuitopt --help` does not wait for NumPy and SciPy.
_HOMES = {
    **dict.fromkeys(["Problem", "Spec", "Stage", "Variable"], "problem.definition"),
    "design": "studies.design.run",
    "diagnose": "studies.diagnosis.run",
    "estimate_statistics": "studies.statistics.run",
    "estimate_yield": "studies.yields.run",
    "extract": "studies.extraction.run",
    "minimize": "studies.minimize",
    "read_history": "runs.history",
    "simulate": "studies.simulation.run",
    "solve": "studies.solve",
}


def __getattr__(name: str) -> object:
    if name == "methods":
        return import_module("circuitopt.methods")
    if name not in _HOMES:
        raise AttributeError(f"module 'circuitopt' has no attribute {name!r}")
    return getattr(import_module(f"circuitopt.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
