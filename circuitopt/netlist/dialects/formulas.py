"""Functions whose meaning depends on who wrote the expression, and on where it stands.

For a negative x, ngspice's B sources read `pow(x, y)` as |x|^y and `pwr(x, y)` with the sign of x. Its
parameters, LTspice and PSpice read `pow` with its sign and `pwr` as |x|^y. `x**y` is |x|^y in all
but LTspice.
"""

from __future__ import annotations

from functools import cache

from circuitopt.errors import InputError
from circuitopt.expressions.functions import function_for
from circuitopt.expressions.syntax import parse
from circuitopt.expressions.tree import Call, Expression, Name, Number, rewrite, substitute
from circuitopt.netlist.circuit import TEMPERATURE, Value
from circuitopt.netlist.files import Dialect

FOREIGN_CONSTANTS = {"boltz": 1.380649e-23, "echarge": 1.602176634e-19, "kelvin": -273.15, "gmin": 1e-12}

_SOFT_LIMITS = {
    "uplim": "b-a < c ? b-c*exp((b-a-c)/c) : a",
    "dnlim": "a-b < c ? b+c*exp((a-b-c)/c) : a",
}
_SIGNED_POWER = "b == 2*floor(b/2) ? a**b : pwr(a, b)"
_ONLY_IN_SOURCES = ("pwl", "ddt")
_NOT_IN_NGSPICE = ("idt", "sdt", "idtmod", "delay", "absdelay")
_template = cache(parse)


def filled(template: str, *values: Value) -> Expression:
    """The template with these values for a, b, c and so on."""
    return substitute(_template(template), dict(zip("abcdefg", map(as_expression, values), strict=False)))


def as_expression(value: Value) -> Expression:
    return Number(value) if isinstance(value, float) else value


def as_parameter_formula(formula: Expression, dialect: Dialect) -> Expression:
    def translated(node: Expression) -> Expression:
        if isinstance(node, Name) and node.name == "temper":
            return Name(TEMPERATURE)
        if isinstance(node, Call) and node.function == "**" and dialect is Dialect.LTSPICE:
            return Call("pow", node.arguments)
        return node

    return rewrite(formula, translated)


def as_source_formula(formula: Expression, dialect: Dialect) -> Expression:
    return rewrite(formula, lambda node: _source_call(node, dialect) if isinstance(node, Call) else node)


def _source_call(call: Call, dialect: Dialect) -> Expression:
    name, arguments = call.function, call.arguments
    if name in _NOT_IN_NGSPICE:
        raise InputError(f"ngspice has no {name}(). Build it from a capacitor or a transmission line.")
    if name in _ONLY_IN_SOURCES:
        return call
    if name in _SOFT_LIMITS and len(arguments) == 3:
        return filled(_SOFT_LIMITS[name], *arguments)
    function_for(call)
    if dialect is Dialect.NGSPICE:
        return call
    if name == "pwr":
        return Call("**", arguments)
    if name == "pow" or (name == "**" and dialect is Dialect.LTSPICE):
        exponent = arguments[1]
        if isinstance(exponent, Number):
            return Call("pwr" if exponent.value % 2 == 1 else "**", arguments)
        return filled(_SIGNED_POWER, *arguments)
    return call
