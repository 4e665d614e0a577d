"""Gaussian elimination along a circuit's sparsity pattern, for many systems at once.

With the pivot order fixed, every system takes the same steps. They are recorded once (assembly,
factorisation, substitution, the residual, and a second substitution for the correction) and replayed
on arrays with an entry per sample and frequency. Where the order does not suit a system, its correction
is large or not a number, and it is marked as not trusted.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from circuitopt.models.linear.network import Network, Solution, is_settled
from circuitopt.models.linear.ordering import cells
from circuitopt.models.linear.tape import ONE, ZERO, Program, Tape


class Elimination:
    def __init__(self, network: Network, order: Sequence[tuple[int, int]]) -> None:
        self._network = network
        self._order = order
        self._programs: dict[bool, Program] = {}

    def solve(self, weights: np.ndarray, strengths: np.ndarray, adjoint: bool) -> Solution:
        """`weights` is (term, system) and `strengths` is (source, excitation, system)."""
        network = self._network
        if adjoint not in self._programs:
            self._programs[adjoint] = _record(network, self._order, adjoint)
        outputs = len(network.outputs)
        # NumPy is quickest on operands of one shape, so a lone excitation or output gets no axis.
        inputs = [*weights, *(strengths[:, 0] if strengths.shape[1] == 1 else strengths)]
        if adjoint and outputs > 1:
            inputs += list(np.eye(outputs, dtype=weights.dtype)[:, :, None])
        results = self._programs[adjoint].run(inputs)
        direct = self._gather(results[: 2 * network.size], strengths.shape[1], weights)
        trusted = is_settled(direct, network.nodes)
        if not adjoint:
            return Solution(direct, None, trusted)
        adjoints = self._gather(results[2 * network.size :], outputs, weights)
        return Solution(direct, adjoints, trusted & is_settled(adjoints, network.nodes))

    def _gather(self, results: Sequence[np.ndarray], columns: int, weights: np.ndarray) -> np.ndarray:
        size = self._network.size
        unknowns = np.empty((2 * size + 2, columns, weights.shape[1]), weights.dtype)
        for index, result in enumerate((*results[:size], 0, *results[size:], 0)):
            unknowns[index] = result
        return unknowns.reshape(2, size + 1, columns, -1)


class _Pivot(NamedTuple):
    """One step of A = L D⁻¹ U, where L and U hold the pivot's column and row as they then stood."""

    row: int
    column: int
    inverse: int
    lower: dict[int, int]
    upper: dict[int, int]

    def transposed(self) -> _Pivot:
        return _Pivot(self.column, self.row, self.inverse, self.upper, self.lower)


_WeightedTerms = Sequence[tuple[list[int], int]]


def _record(network: Network, order: Sequence[tuple[int, int]], adjoint: bool) -> Program:
    term_count, source_count, output_count = len(network.terms), len(network.sources), len(network.outputs)
    tape = Tape(term_count + source_count + (output_count if adjoint and output_count > 1 else 0))
    terms = list(zip(network.terms.tolist(), tape.inputs, strict=False))
    terms += [(link, ONE) for link in network.links.tolist()]
    pivots = _factorise(tape, terms, order)
    sources = zip(network.sources.tolist(), tape.inputs[term_count:], strict=False)
    results = _solve_and_correct(tape, terms, pivots, sources)
    if adjoint:
        outputs = zip(
            network.outputs.tolist(), tape.inputs[term_count + source_count :] or [ONE], strict=False
        )
        terms = [(term[2:] + term[:2], weight) for term, weight in terms]
        results += _solve_and_correct(tape, terms, [pivot.transposed() for pivot in pivots], outputs)
    return tape.program(results)


def _factorise(tape: Tape, terms: _WeightedTerms, order: Sequence[tuple[int, int]]) -> list[_Pivot]:
    rows: list[dict[int, int]] = [{} for _ in order]
    columns: list[set[int]] = [set() for _ in order]

    def add(row: int, column: int, amount: int) -> None:
        rows[row][column] = tape.add(rows[row].get(column, ZERO), amount)
        columns[column].add(row)

    for term, weight in terms:
        for row, column, sign in cells(term):
            add(row, column, sign * weight)
    pivots = []
    for pivot_row, pivot_column in order:
        upper = rows[pivot_row]
        for column in upper:
            columns[column].remove(pivot_row)
        inverse = tape.invert(upper.pop(pivot_column))
        lower = {row: rows[row].pop(pivot_column) for row in sorted(columns[pivot_column])}
        for row, entry in lower.items():
            multiplier = tape.multiply(entry, inverse)
            for column, other in upper.items():
                add(row, column, -tape.multiply(multiplier, other))
        pivots.append(_Pivot(pivot_row, pivot_column, inverse, lower, upper))
    return pivots


def _solve_and_correct(
    tape: Tape, terms: _WeightedTerms, pivots: Sequence[_Pivot], drives: Iterable[tuple[list[int], int]]
) -> list[int]:
    # The extra place at the end is ground's.
    sides = [ZERO] * (len(pivots) + 1)

    def move_across(pair: list[int], amount: int) -> None:
        sides[pair[0]] = tape.add(sides[pair[0]], -amount)
        sides[pair[1]] = tape.add(sides[pair[1]], amount)

    for pair, strength in drives:
        move_across(pair, strength)
    answer = [*_substitute(tape, pivots, sides), ZERO]
    for term, weight in terms:
        move_across(term, tape.multiply(weight, tape.add(answer[term[2]], -answer[term[3]])))
    return answer[:-1] + _substitute(tape, pivots, sides)


def _substitute(tape: Tape, pivots: Sequence[_Pivot], sides: Sequence[int]) -> list[int]:
    sides = list(sides)
    for pivot in pivots:
        scaled = tape.multiply(sides[pivot.row], pivot.inverse)
        for row, entry in pivot.lower.items():
            sides[row] = tape.add(sides[row], -tape.multiply(entry, scaled))
    answer = [ZERO] * len(pivots)
    for pivot in reversed(pivots):
        remainder = sides[pivot.row]
        for column, entry in pivot.upper.items():
            remainder = tape.add(remainder, -tape.multiply(entry, answer[column]))
        answer[pivot.column] = tape.multiply(remainder, pivot.inverse)
    return answer
