"""Exact answers on random mesh boards, by ranking and by the Huber fit: [boards per case] [seed]."""

from __future__ import annotations

import sys

from harness import print_table

import circuitopt as co
from tests.studies.diagnosis.boards import MESH, NOISE, mesh_batch


def exact_answers(count: int, faults: int, driven: list[int], seed: int, method: str) -> str:
    readings, truths = mesh_batch(count, faults, driven, seed)
    boards = co.diagnose(MESH, readings, noise=NOISE, method=method).boards
    places = [[each.elements for each in board.hypotheses[:3]] for board in boards]
    exact = sum(top[0] == truth for top, truth in zip(places, truths, strict=True))
    near = sum(truth in top for top, truth in zip(places, truths, strict=True))
    return f"{exact} ({near})" if method == "ranking" else str(exact)


def main(count: int = 100, seed: int = 0) -> None:
    rows = [
        [
            ", ".join(map(str, driven)),
            name,
            *(exact_answers(count, n, driven, seed, method) for n in range(3)),
        ]
        for driven in ([1], [1, 6, 7])
        for method, name in (("huber", "Huber"), ("ranking", "ranking (in its top three)"))
    ]
    print(f"Exact answers of {count} simulated boards each")
    print_table(["driven nodes", "method", "healthy", "one fault", "two faults"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
