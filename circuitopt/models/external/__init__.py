"""Any other simulator, as a program that reads a JSON object of values and prints one of responses."""

from circuitopt.models.external.model import CommandModel

__all__ = ["CommandModel"]
