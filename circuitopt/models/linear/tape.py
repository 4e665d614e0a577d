"""Records arithmetic once, to replay it on arrays with nothing but NumPy calls in the loop.

Zeros, ones and changes of sign cost nothing: they are folded away while recording. A quantity is an
integer whose magnitude names a result and whose sign is its own, so `-a` negates it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

ZERO = 0
ONE = 1

Operation = Callable[[np.ndarray, np.ndarray], np.ndarray]
# An operation, and the places of its two operands and of its result.
Step = tuple[Operation, int, int, int]


@dataclass(frozen=True)
class Program:
    """Places 0 and 1 hold zero and one, and the inputs follow. `outputs` are places with a sign."""

    steps: Sequence[Step]
    spare: int
    outputs: Sequence[int]

    def run(self, inputs: Sequence[np.ndarray]) -> list[np.ndarray]:
        """The outputs, each with the shape that its own inputs broadcast to."""
        kind = inputs[0].dtype
        places: list[Any] = [np.zeros((), kind), np.ones((), kind), *inputs, *[None] * self.spare]
        for operation, left, right, result in self.steps:
            places[result] = operation(places[left], places[right])
        return [places[output] if output >= 0 else -places[-output] for output in self.outputs]


class Tape:
    def __init__(self, input_count: int) -> None:
        self.inputs = range(ONE + 1, ONE + 1 + input_count)
        self._steps: list[Step] = []

    def add(self, left: int, right: int) -> int:
        if left == ZERO or right == ZERO:
            return left + right
        if left == -right:
            return ZERO
        if (left > 0) == (right > 0):
            return _sign(left) * self._record(np.add, abs(left), abs(right))
        return self._record(np.subtract, max(left, right), -min(left, right))

    def multiply(self, left: int, right: int) -> int:
        if min(abs(left), abs(right)) <= ONE:
            return left * right
        return _sign(left * right) * self._record(np.multiply, abs(left), abs(right))

    def invert(self, quantity: int) -> int:
        if abs(quantity) == ONE:
            return quantity
        return _sign(quantity) * self._record(_reciprocal, abs(quantity), ZERO)

    def program(self, outputs: Iterable[int]) -> Program:
        """Just the steps that the outputs need. Places are reused, to keep the work within the cache."""
        outputs = list(outputs)
        fixed = self.inputs.stop
        places = {quantity: quantity for quantity in range(fixed)}
        free: list[int] = []
        count = fixed

        def place(quantity: int) -> int:
            nonlocal count
            if quantity not in places:
                places[quantity] = free.pop() if free else count
                count = max(count, places[quantity] + 1)
            return places[quantity]

        signed = [_sign(output) * place(abs(output)) for output in outputs]
        steps = []
        # Going backwards, a quantity is first met at its last use, and is done with where it is made.
        for operation, left, right, result in reversed(self._steps):
            if result in places:
                free.append(target := places.pop(result))
                steps.append((operation, place(left), place(right), target))
        return Program(steps[::-1], count - fixed, signed)

    def _record(self, operation: Operation, left: int, right: int) -> int:
        result = self.inputs.stop + len(self._steps)
        self._steps.append((operation, left, right, result))
        return result


def _reciprocal(quantity: np.ndarray, _: np.ndarray) -> np.ndarray:
    """Much quicker than a complex division."""
    return np.reciprocal(quantity)


def _sign(quantity: int) -> int:
    return -1 if quantity < 0 else 1
