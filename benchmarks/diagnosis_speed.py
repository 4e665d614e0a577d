"""The time to diagnose a mesh board and a large grid, beside SciPy's least squares on the same readings.

The peer fits all parts once and names no hypothesis: it is a yardstick for the machine, not a rival.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

from harness import best_time, print_table

import numpy as np
from pandas import DataFrame
from scipy.optimize import least_squares

import circuitopt as co
from tests.studies.diagnosis import boards

BOARDS = 60
GRID_SIDE = 17


def peer_time() -> float:
    rng, driven = np.random.default_rng(0), [1, 6, 7]

    def readings(factors: np.ndarray) -> np.ndarray:
        return boards.voltages(boards.MESH_EDGES, factors, driven)[list(boards.MESH_PROBES)].ravel()

    measured = readings(boards.random_factors(rng, 20, 2)[0])
    return best_time(
        lambda: least_squares(lambda x: np.append(x, 1e3 * (readings(np.exp(x)) - measured)), np.zeros(20))
    )


def mesh_time(driven: list[int], faults: int) -> float:
    readings, _ = boards.mesh_batch(BOARDS, faults, driven, seed=0)
    return best_time(lambda: co.diagnose(boards.MESH, readings, noise=boards.NOISE, jobs=1), 3) / BOARDS


def grid_time(folder: Path, seed: int) -> tuple[str, float]:
    text, edges, driven, probes = boards.grid(GRID_SIDE)
    (netlist := folder / "grid.cir").write_text(text)
    rng = np.random.default_rng(seed)
    factors, faulty = boards.random_factors(rng, len(edges), 2)
    readings = DataFrame(boards.rows_of("grid", boards.voltages(edges, factors, driven), driven, probes, rng))
    results = []
    seconds = best_time(
        lambda: results.append(co.diagnose(netlist, readings, noise=boards.NOISE, jobs=1, out=folder)), 1
    )
    found = results[0].boards[0].hypotheses[0].elements == [f"R{part + 1}" for part in faulty]
    return f"{len(edges)}-resistor grid with report, two faults {'found' if found else 'missed'}", seconds


def main() -> None:
    peer = peer_time()
    times = [
        (f"mesh board, {len(driven)} driven, {faults} faulty", mesh_time(driven, faults))
        for driven in ([1], [1, 6, 7])
        for faults in range(3)
    ]
    with tempfile.TemporaryDirectory() as folder:
        times += [grid_time(Path(folder), seed) for seed in range(3)]
    print_table(
        ["case", "ms", "× SciPy's mesh fit"], [[name, 1e3 * each, each / peer] for name, each in times]
    )


if __name__ == "__main__":
    main()
