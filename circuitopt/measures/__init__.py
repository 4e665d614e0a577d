"""From responses to numbers."""

from circuitopt.measures.callables import Responses, callable_measure
from circuitopt.measures.measure import Measure, Measured
from circuitopt.measures.parsed import parse_measure

__all__ = ["Measure", "Measured", "Responses", "callable_measure", "parse_measure"]
