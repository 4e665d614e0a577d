"""The options of each search method: `co.minimize(f, x0, method=MADS(directions="lt"))`."""

from circuitopt.solvers.auto import Auto
from circuitopt.solvers.direct.options import GPS, GSS, MADS, CoordinateSearch, HookeJeeves
from circuitopt.solvers.direct.rectangles import Direct
from circuitopt.solvers.filtering.basic import BasicFiltering
from circuitopt.solvers.filtering.iffco import ImplicitFiltering
from circuitopt.solvers.kriging.search import KrigingSearch
from circuitopt.solvers.presearch.options import Presearch

__all__ = [
    "GPS",
    "GSS",
    "MADS",
    "Auto",
    "BasicFiltering",
    "CoordinateSearch",
    "Direct",
    "HookeJeeves",
    "ImplicitFiltering",
    "KrigingSearch",
    "Presearch",
]
