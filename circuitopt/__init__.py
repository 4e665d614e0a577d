"""Design, diagnose and model circuits from the SPICE netlists you already have."""

from importlib import import_module

from circuitopt.errors import InputError, SimulatorError
from circuitopt.version import __version__

# Imported on first use, so that `circuitopt --help` does not wait for NumPy and SciPy.
_HOMES = {
    "solve": "studies.solve",
    "minimize": "studies.minimize",
    "design": "studies.design.run",
    "simulate": "studies.simulation.run",
    "diagnose": "studies.diagnosis.run",
    "extract": "studies.extraction.run",
    "estimate_statistics": "studies.statistics.run",
    "estimate_yield": "studies.yields.run",
    "Problem": "problem.definition",
    "Spec": "problem.definition",
    "Stage": "problem.definition",
    "Variable": "problem.definition",
}

__all__ = ["InputError", "SimulatorError", "__version__"]


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'circuitopt' has no attribute {name!r}")
    return getattr(import_module(f"circuitopt.{_HOMES[name]}"), name)
