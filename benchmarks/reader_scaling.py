"""The netlist reader's time and memory on a resistor grid, and on one ten times its size."""

from __future__ import annotations

import math
import tempfile
import tracemalloc
from pathlib import Path

from harness import best_time, print_table

from circuitopt.models.circuit import open_circuit

NODE_COUNTS = (30_000, 300_000)


def write_grid(path: Path, nodes: int) -> None:
    """A square power grid with no two resistors alike, a load at every seventh node, and one supply."""
    side = math.isqrt(nodes - 1) + 1
    lines = ["Power grid", "V1 n_0_0 0 1.1"]
    for index in range(side * side):
        row, column = divmod(index, side)
        here = f"n_{row}_{column}"
        if column + 1 < side:
            lines.append(f"Rh{index} {here} n_{row}_{column + 1} {1 + index * 1e-6:.6f}")
        if row + 1 < side:
            lines.append(f"Rv{index} {here} n_{row + 1}_{column} {2 + index * 1e-6:.6f}")
        if index % 7 == 0:
            lines.append(f"I{index} {here} 0 1e-7")
    path.write_text("\n".join([*lines, ".op", ".end", ""]))


def measure(path: Path) -> tuple[int, float, float]:
    """Elements, seconds and peak megabytes to read, flatten and check the file."""
    seconds = best_time(lambda: open_circuit(path), repeats=3)
    tracemalloc.start()
    elements = len(open_circuit(path).circuit.elements)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return elements, seconds, peak / 1e6


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for nodes in NODE_COUNTS:
            write_grid(path := Path(folder) / "grid.cir", nodes)
            rows.append((nodes, *measure(path)))
    ratios = [large / small for small, large in zip(*rows, strict=True)]
    print_table(["nodes", "elements", "seconds", "peak MB"], [*rows, ("ratio", *ratios[1:])])


if __name__ == "__main__":
    main()
