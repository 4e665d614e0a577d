"""How often a diagnosis is exactly right, by the probability it claims: [boards per case] [seed].

Each circuit gets as many simulated boards with no fault as with one and with two; the slower low-pass gets a
third of the number.
"""

from __future__ import annotations

import sys
from collections.abc import Iterator
from pathlib import Path

from harness import print_table

import numpy as np
from pandas import DataFrame

import circuitopt as co
from tests.studies.diagnosis import boards

BANDS = ((0.0, 0.6), (0.6, 0.85), (0.85, 0.95), (0.95, 1.01))
Batch = tuple[Path, DataFrame, list[list[str]], float | None]


def mesh(count: int, seed: int) -> Iterator[Batch]:
    for faults in range(3):
        readings, truths = boards.mesh_batch(count, faults, [1], seed)
        yield boards.MESH, readings, truths, boards.NOISE


def mesh_with_other_faults(count: int, seed: int) -> Iterator[Batch]:
    """Faults from 20% to a factor of 20 either way, parts normal with 3σ = 5%, and ten times the noise."""
    rng, rows, truths = np.random.default_rng(seed), [], []
    for board in range(3 * count):
        factors, faulty = rng.normal(1, 0.05 / 3, 20), np.sort(rng.choice(20, board % 3, replace=False))
        sizes = np.exp(rng.uniform(np.log(0.18), np.log(3), len(faulty)))
        factors[faulty] = np.exp(rng.choice([-1, 1], len(faulty)) * sizes)
        rows += boards.mesh_rows(board, factors, [1], rng, 1e-3)
        truths.append([f"R{part + 1}" for part in faulty])
    yield boards.MESH, DataFrame(rows), truths, 1e-3


def lowpass(count: int, seed: int) -> Iterator[Batch]:
    rng, names, rows, truths = np.random.default_rng(seed), list(boards.LOWPASS_PARTS), [], []
    for board in range(count):
        factors, faulty = boards.random_factors(rng, len(names), board % 3)
        scaled = dict(zip(names, factors, strict=True))
        rows += boards.lowpass_rows(board, scaled, rng, ["out"], [3e5, 8e5, 1.3e6, 1.8e6])
        truths.append([names[part] for part in faulty])
    yield boards.LOWPASS, DataFrame(rows), truths, None


def row(batches: Iterator[Batch]) -> list[str]:
    answers = [
        (board.probability, set(board.hypotheses[0].elements) == set(truth))
        for netlist, readings, truths, noise in batches
        for board, truth in zip(co.diagnose(netlist, readings, noise=noise).boards, truths, strict=True)
        if board.explained
    ]
    claimed, right = np.array(answers).T
    bands = [(claimed >= low) & (claimed < high) for low, high in BANDS]
    return [f"{claimed[b].mean():.0%}: {right[b].mean():.0%} of {b.sum()}" if b.any() else "—" for b in bands]


def main(count: int = 200, seed: int = 0) -> None:
    cases = {
        "mesh, one driven node": mesh,
        "mesh, other faults and noise": mesh_with_other_faults,
        "LC low-pass, output only": lowpass,
    }
    print("Mean claimed probability: share that is exactly right, of how many answers")
    columns = ["boards", *(f"{low:.0%} to {min(high, 1):.0%}" for low, high in BANDS)]
    print_table(columns, [[name, *row(batches(count, seed))] for name, batches in cases.items()])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
