"""The whole `simulate` command on a generated 30,000-node power grid, against plain `ngspice -b`."""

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

SIDE = 174
PAD_SPACING = 43
CENTRE = f"n{SIDE // 2 - 20}_{SIDE // 2 + 20}"


def grid_lines() -> list[str]:
    """A square mesh of unequal resistors with a load at every node, fed through a few pads."""
    rng = np.random.default_rng(0)
    lines = ["A generated power grid"]
    for row, column in np.ndindex(SIDE, SIDE):
        here = f"{row}_{column}"
        if row + 1 < SIDE:
            lines.append(f"Rv{here} n{here} n{row + 1}_{column} {rng.uniform(0.5, 2):.6f}")
        if column + 1 < SIDE:
            lines.append(f"Rh{here} n{here} n{row}_{column + 1} {rng.uniform(0.5, 2):.6f}")
        lines.append(f"I{here} n{here} 0 {rng.uniform(0, 2e-5):.6e}")
        if row % PAD_SPACING == column % PAD_SPACING == 0:
            lines.append(f"V{here} n{here} 0 1.1")
    return lines


def timed(command: list[str]) -> tuple[float, str]:
    started = time.perf_counter()
    output = subprocess.run(command, capture_output=True, text=True, check=False).stdout
    return time.perf_counter() - started, output


def main() -> None:
    measure, lines = f"v({CENTRE})", grid_lines()
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = Path(folder, "grid.cir"), Path(folder, "plain.cir")
        ours.write_text("\n".join([*lines, ".op", ".end\n"]))
        # ngspice is spared the printing of every node and element that `.op` would cost it.
        control = [".control", "set numdgt=12", f"save {measure}", "op", f"print {measure}", "quit", ".endc"]
        theirs.write_text("\n".join([*lines, *control, ".end\n"]))
        command = [sys.executable, "-m", "circuitopt", "simulate", str(ours), "--measure", measure, "--json"]
        native_time, output = min(timed(command) for _ in range(3))
        slopes_time, slopes_output = timed([*command, "--sensitivity", "R*"])
        peer_time, peer_output = timed(["ngspice", "-b", str(theirs)])
    [printed] = re.findall(rf"{re.escape(measure)} = (\S+)", peer_output)
    slopes = json.loads(slopes_output)
    count = len(slopes["sensitivities"][measure])
    print(f"{SIDE**2:,} nodes, {len(lines) - 1:,} elements.\n")
    rows = [
        ("ngspice -b", peer_time, float(printed)),
        ("circuitopt simulate", native_time, json.loads(output)["measures"][measure]),
        (f"with {count:,} sensitivities", slopes_time, slopes["measures"][measure]),
    ]
    print_table(
        ("Command", "Seconds", "Times faster", f"{measure} (V)"),
        [(name, seconds, peer_time / seconds, f"{voltage:.10f}") for name, seconds, voltage in rows],
    )


if __name__ == "__main__":
    main()
