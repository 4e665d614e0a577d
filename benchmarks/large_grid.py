"""The whole `simulate` command on generated power grids, against plain `ngspice -b`.

ngspice takes minutes on 30,000 nodes, so it is stopped early there, and the ratio is a lower bound.
"""

from __future__ import annotations

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from harness import print_table

import numpy as np

SIDES = (70, 174)
PAD_SPACING = 43
MEASURE = "v(n20_60)"
PATIENCE_SECONDS = 40


def grid_lines(side: int) -> list[str]:
    """A square mesh of unequal resistors with a load at every node, fed through a few pads."""
    rng = np.random.default_rng(0)
    lines = ["A generated power grid"]
    for row, column in np.ndindex(side, side):
        here = f"{row}_{column}"
        if row + 1 < side:
            lines.append(f"Rv{here} n{here} n{row + 1}_{column} {rng.uniform(0.5, 2):.6f}")
        if column + 1 < side:
            lines.append(f"Rh{here} n{here} n{row}_{column + 1} {rng.uniform(0.5, 2):.6f}")
        lines.append(f"I{here} n{here} 0 {rng.uniform(0, 2e-5):.6e}")
        if row % PAD_SPACING == column % PAD_SPACING == 0:
            lines.append(f"V{here} n{here} 0 1.1")
    return lines


def timed(command: list[str]) -> tuple[float, str | None]:
    """The output is None if the command had to be stopped."""
    started = time.perf_counter()
    try:
        run = subprocess.run(command, capture_output=True, text=True, check=True, timeout=PATIENCE_SECONDS)
    except subprocess.TimeoutExpired:
        return PATIENCE_SECONDS, None
    return time.perf_counter() - started, run.stdout


def compare(side: int, folder: Path) -> tuple[object, ...]:
    lines, ours, theirs = grid_lines(side), folder / "grid.cir", folder / "plain.cir"
    ours.write_text("\n".join([*lines, ".op", ".end\n"]))
    # ngspice is spared the printing of every node and element that `.op` would cost it.
    control = [".control", "set numdgt=14", f"save {MEASURE}", "op", f"print {MEASURE}", "quit", ".endc"]
    theirs.write_text("\n".join([*lines, *control, ".end\n"]))
    command = [sys.executable, "-m", "circuitopt", "simulate", str(ours), "--measure", MEASURE, "--json"]
    native_time, output = min(timed(command) for _ in range(2))
    slopes_time, _ = timed([*command, "--sensitivity", "R*"])
    peer_time, printed = timed(["ngspice", "-b", str(theirs)])
    bound, gap = "over ", ""
    if printed and output:
        [voltage] = re.findall(rf"{re.escape(MEASURE)} = (\S+)", printed)
        bound, gap = "", f"{abs(json.loads(output)['measures'][MEASURE] / float(voltage) - 1):.0e}"
    ratio = peer_time / native_time
    return f"{side**2:,}", native_time, slopes_time, f"{bound}{peer_time:.3g}", f"{bound}{ratio:.3g}", gap


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        rows = [compare(side, Path(folder)) for side in SIDES]
    columns = (
        "Nodes",
        "simulate (s)",
        "With every resistor's sensitivity (s)",
        "ngspice (s)",
        "Times faster",
    )
    print_table((*columns, "Difference"), rows)


if __name__ == "__main__":
    main()
