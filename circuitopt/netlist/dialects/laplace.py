"""A source with a rational response H(s), built from capacitors and controlled sources.

With H = Σ bₖsᵏ / Σ aₖsᵏ of order n and the input u, let x₀ solve Σ aₖsᵏ x₀ = u and xₖ = (s/ω)ᵏ x₀. Then

    (s/ω) xₖ = xₖ₊₁  for k < n,      Σ aₖωᵏ xₖ = u,      y = Σ bₖωᵏ xₖ.

Each xₖ is a node. ω is the poles' geometric mean, which keeps all nodes at like voltages. The result is
exact in every analysis, and linear, so that the native engine can solve it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise, zip_longest

from circuitopt.errors import InputError
from circuitopt.expressions.tree import Call, Expression, Name, Number, Reading, names, readings
from circuitopt.netlist.circuit import GROUND, Element, Value
from circuitopt.netlist.dialects.formulas import as_expression
from circuitopt.netlist.dialects.translation import Parts, Translation, without
from circuitopt.netlist.names import ADDED_MARK

TRANSFER = "laplace"
FREQUENCY = f"{ADDED_MARK}s"
_HIGHEST_ORDER = 24

Polynomial = list[Value]
"""Coefficients, from the constant up."""
Keep = Callable[[Expression], Value]
"""Makes a parameter of an expression, so that coefficients stay small however they are multiplied out."""


def realised(source: Element, parts: Parts, translation: Translation) -> Element:
    assert source.behaviour is not None
    transfer = source.parameters[TRANSFER]
    assert not isinstance(transfer, float | str | tuple)
    if readings(transfer):
        raise InputError("A Laplace response can depend only on s and on parameters.")
    algebra = _Algebra(translation.keep)
    above, below = algebra.ratio(transfer)
    rate, unit = _scales([translation.number(each) for each in below])
    states, total = [parts.node() for _ in range(max(len(above), len(below)))], parts.node()
    control = source.behaviour.expression
    if isinstance(control, Reading) and control.kind == "v":
        parts.add("G", (GROUND, states[-1], *(*control.names, GROUND)[:2]), 1.0)
    else:
        parts.source("i", (GROUND, states[-1]), control)
    for power, (b, a) in enumerate(zip_longest(above, below, fillvalue=0.0)):
        scale = rate**power / unit
        parts.add("G", (states[-1], GROUND, states[power], GROUND), algebra.product(a, scale))
        parts.add("G", (GROUND, total, states[power], GROUND), algebra.product(b, scale))
    for state, faster in pairwise(states):
        parts.add("C", (state, GROUND), 1 / rate)
        parts.add("G", (GROUND, state, faster, GROUND), 1.0)
    # A conductance, because a resistor would add noise.
    parts.add("G", (total, GROUND, total, GROUND), 1.0)
    return source._replace(
        kind="E" if source.behaviour.quantity == "v" else "G",
        nodes=(*source.nodes, total, GROUND),
        value=1.0,
        parameters=without(source.parameters, TRANSFER),
        behaviour=None,
    )


def _scales(denominator: list[float]) -> tuple[float, float]:
    """ω, and the size there of the denominator's lowest term."""
    sizes = [(power, abs(size)) for power, size in enumerate(denominator) if size]
    if not sizes or not all(math.isfinite(size) for _, size in sizes):
        raise InputError("The Laplace response divides by zero.")
    (lowest, first), (highest, last) = sizes[0], sizes[-1]
    rate = (first / last) ** (1 / (highest - lowest)) if highest > lowest else 1.0
    return rate, first * rate**lowest


class _Algebra:
    def __init__(self, keep: Keep) -> None:
        self._keep = keep

    def ratio(self, node: Expression) -> tuple[Polynomial, Polynomial]:
        if FREQUENCY not in names(node):
            return [node.value if isinstance(node, Number) else self._keep(node)], [1.0]
        if isinstance(node, Name):
            return [0.0, 1.0], [1.0]
        assert isinstance(node, Call)
        if node.function in ("**", "pow", "pwr") and len(node.arguments) == 2:
            return self._power(*node.arguments)
        if node.function not in ("neg", "+", "-", "*", "/"):
            raise InputError(
                f"A Laplace response must be a ratio of polynomials in s, without {node.function}()."
            )
        (a, b), (c, d) = self.ratio(node.arguments[0]), self.ratio((*node.arguments, Number(-1.0))[1])
        if node.function in ("*", "neg"):
            return self._times(a, c), self._times(b, d)
        if node.function == "/":
            return self._times(a, d), self._times(b, c)
        c = self._times(c, [-1.0 if node.function == "-" else 1.0])
        terms = zip_longest(self._times(a, d), self._times(c, b), fillvalue=0.0)
        return [self._sum(left, right) for left, right in terms], self._times(b, d)

    def _power(self, base: Expression, exponent: Expression) -> tuple[Polynomial, Polynomial]:
        if not isinstance(exponent, Number) or exponent.value % 1 or abs(exponent.value) > _HIGHEST_ORDER:
            raise InputError("In a Laplace response, s can only be raised to a small whole number.")
        factor = self.ratio(base)
        above: Polynomial = [1.0]
        below: Polynomial = [1.0]
        for _ in range(int(abs(exponent.value))):
            above, below = self._times(above, factor[0]), self._times(below, factor[1])
        return (above, below) if exponent.value > 0 else (below, above)

    def _times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        result: Polynomial = [0.0] * (len(left) + len(right) - 1)
        if len(result) > _HIGHEST_ORDER + 1:
            raise InputError(f"The Laplace response is over the limit of order {_HIGHEST_ORDER}. Split it.")
        for i, a in enumerate(left):
            for j, b in enumerate(right):
                result[i + j] = self._sum(result[i + j], self.product(a, b))
        return result

    def product(self, a: Value, b: Value) -> Value:
        if isinstance(a, float) and isinstance(b, float):
            return a * b
        if 0.0 in (a, b):
            return 0.0
        return (
            a if b == 1.0 else b if a == 1.0 else self._keep(Call("*", (as_expression(a), as_expression(b))))
        )

    def _sum(self, a: Value, b: Value) -> Value:
        if isinstance(a, float) and isinstance(b, float):
            return a + b
        return (
            a if b == 0.0 else b if a == 0.0 else self._keep(Call("+", (as_expression(a), as_expression(b))))
        )
