"""Tree to text, in the part of the language that ngspice's behavioural sources understand."""

from __future__ import annotations

import math
from functools import cache, reduce

from circuitopt.errors import InputError
from circuitopt.expressions.functions import FUNCTIONS, function_for, is_random
from circuitopt.expressions.syntax import parse
from circuitopt.expressions.tree import Call, Expression, Name, Number, Reading, rewrite, substitute

_RENAMED = {"fabs": "abs", "sign": "sgn", "arcsin": "asin", "arccos": "acos", "arctan": "atan", "if": "?:"}
# What behavioural sources lack, in terms of what they have. The arguments are a, b and c.
_SPELLED_OUT = {
    "sqr": "a*a",
    "int": "sgn(a)*floor(abs(a))",
    "round": "sgn(a)*floor(abs(a)+0.5)",
    "%": "a-b*sgn(a/b)*floor(abs(a/b))",
    "\\": "sgn(a/b)*floor(abs(a/b))",
    "stp": "a>0",
    "buf": "a>0.5",
    "inv": "a<=0.5",
    "hypot": "sqrt(a*a+b*b)",
    "atan2": "b==0 ? sgn(a)*pi/2 : atan(a/b)+(b<0 ? (a<0 ? -pi : pi) : 0)",
    "limit": "min(max(a,min(b,c)),max(b,c))",
    "pwrs": "pwr(a,b)",
}
# In ngspice's sources, pow raises the magnitude and pwr keeps the sign: the reverse of everywhere else.
_FOREIGN_POWERS = {"pwr": "a**b", "pow": "b==2*floor(b/2) ? a**b : pwr(a,b)"}
_template = cache(parse)


def to_spice(expression: Expression, foreign: bool = False) -> str:
    """Fully parenthesised text. Functions that we do not know, such as `ddt`, stay.

    `pow` and `pwr` also stay as written, unless the expression is `foreign` (from LTspice or PSpice, or
    from a `.param`): then they keep the meaning that `evaluate` gives them.
    """
    templates = _SPELLED_OUT | _FOREIGN_POWERS if foreign else _SPELLED_OUT
    return _text(rewrite(expression, lambda node: _supported(node, templates)))


def _supported(node: Expression, templates: dict[str, str]) -> Expression:
    if not isinstance(node, Call) or node.function not in FUNCTIONS:
        return node
    function, name, arguments = function_for(node), node.function, node.arguments
    if is_random(node):
        nominal = function.apply(*arguments)
        return Number(nominal) if isinstance(nominal, float) else nominal
    if name in templates:
        return substitute(_template(templates[name]), dict(zip("abc", arguments, strict=False)))
    if name in ("table", "tbl"):
        return _table(arguments[0], arguments[1:])
    if name in ("min", "max"):
        return reduce(lambda left, right: Call(name, (left, right)), arguments)
    return Call(_RENAMED.get(name, name), arguments)


def _table(x: Expression, pairs: tuple[Expression, ...]) -> Expression:
    """ngspice's pwl() carries on along its end segments, where a table stays level."""
    if len(pairs) % 2:
        raise InputError("table() takes a value and then pairs: table(x, x1, y1, x2, y2).")
    points = list(zip(pairs[::2], pairs[1::2], strict=True))
    if len(points) == 1:
        return points[0][1]
    if all(isinstance(knot, Number) for knot, _ in points):
        points.sort(key=lambda point: point[0].value if isinstance(point[0], Number) else 0.0)
    held = Call("min", (Call("max", (x, points[0][0])), points[-1][0]))
    return Call("pwl", (held, *(each for point in points for each in point)))


def _text(node: Expression) -> str:
    if isinstance(node, Number):
        return f"({_digits(node.value)})" if node.value < 0 else _digits(node.value)
    if isinstance(node, Name):
        return node.name
    if isinstance(node, Reading):
        return f"{node.kind}({','.join(node.names)})"
    parts = [_text(argument) for argument in node.arguments]
    if node.function == "?:":
        return "({} ? {} : {})".format(*parts)
    if node.function in ("neg", "!"):
        return f"({'-' if node.function == 'neg' else '!'}{parts[0]})"
    if node.function in FUNCTIONS and not node.function.isidentifier():
        return f"({node.function.join(parts)})"
    if node.function == "pwl":
        # Its points must be bare numbers, even negative ones.
        pairs = zip(node.arguments, parts, strict=True)
        parts = [_digits(each.value) if isinstance(each, Number) else part for each, part in pairs]
    parts += [f"{key}={_text(value)}" for key, value in node.keywords]
    return f"{node.function}({','.join(parts)})"


def _digits(value: float) -> str:
    if not math.isfinite(value):
        raise InputError(f"An expression comes to {value}. Check it for a division by zero.")
    return repr(float(value) + 0.0).removesuffix(".0")
