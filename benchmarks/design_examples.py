"""The examples by default settings: whole commands, corners, preferred values, centring and the interval."""

from __future__ import annotations

import json
import math
import statistics
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness import CIRCUITS, print_table

import numpy as np

import circuitopt as co
from circuitopt.problem.setup import set_up

LOWPASS = CIRCUITS / "lowpass/lowpass.toml"
CORNERS = CIRCUITS / "opamp/opamp_corners.toml"


def command(*arguments: object) -> tuple[dict[str, Any], float]:
    started = time.perf_counter()
    words = [sys.executable, "-m", "circuitopt", *map(str, arguments), "--json"]
    return json.loads(subprocess.run(words, capture_output=True).stdout), time.perf_counter() - started


def whole_commands(folder: Path) -> None:
    rows = []
    for name in (
        "lowpass/lowpass",
        "opamp/opamp",
        "opamp/opamp_corners",
        "buffer/buffer",
        "amplifier/amplifier",
    ):
        found, seconds = command("design", CIRCUITS / f"{name}.toml", "--out", folder / name)
        rows.append(
            [name, found["worst_error"], found["first_met_at"], found["simulations"], round(seconds, 1)]
        )
    print_table(["Problem", "Worst error", "First met at", "Simulations", "Seconds"], rows)
    designed = folder / "lowpass/lowpass/lowpass.toml"
    centred, seconds = command("yield", designed, "--center", "--out", folder / "centred")
    check = co.estimate_yield(centred["files"]["problem"], samples=100_000, seed=1, out=False)
    row = [centred["yield_before"], centred["yield"], check.yield_, round(seconds, 1)]
    print_table(["Low-pass yield", "Centred", "On 100,000 other samples", "Seconds"], [row])


def corners_from_random_starts(count: int = 15) -> None:
    space = set_up(co.Problem.read(CORNERS), {}).space
    starts = (
        space.values(np.random.default_rng(seed).uniform(size=len(space.names))) for seed in range(count)
    )
    spent = [
        co.design(CORNERS, set=space.named(each), stop_when_met=True, out=False).first_met_at
        for each in starts
    ]
    met = [each for each in spent if each is not None]
    row = [f"{len(met)} of {count}", statistics.median(met), max(met)]
    print_table(["Op-amp corners met from random starts", "Median first met at", "Most"], [row])


def preferred_values() -> None:
    problem, rows = co.Problem.read(LOWPASS), []
    for series in ("E48", "E24"):
        variables = {name: {**keys, "series": series} for name, keys in problem.variables.items()}
        result = co.design(replace(problem, variables=variables), out=False)
        rows.append([series, result.worst_error, result.simulations])
    print_table(["Low-pass parts", "Worst error", "Simulations"], rows)


def coverage(folder: Path, seeds: int = 400) -> None:
    """Resistors in series, each normal with σ = 10 Ω: their sum is normal too."""
    rows = []
    for parts, sigmas, samples in ((2, 1.0, 1000), (2, 2.0, 4096), (8, 1.5, 1000), (8, 3.0, 1000)):
        lines = [f"R{part} n{part} {f'n{part + 1}' if part + 1 < parts else 0} 1k" for part in range(parts)]
        (folder / "sum.cir").write_text("\n".join(["sum", "I1 0 n0 1m", *lines, ".op"]))
        spec = co.Spec("v(n0)", target=parts, within=0.01 * sigmas * math.sqrt(parts))
        problem = co.Problem(folder / "sum.cir", specs=[spec], tolerances={"R*": {"sigma": "1%"}})
        truth = math.erf(sigmas / math.sqrt(2))
        found = [
            co.estimate_yield(problem, samples=samples, seed=seed, jobs=1).interval for seed in range(seeds)
        ]
        width = statistics.mean(high - low for low, high in found) / (
            3.92 * math.sqrt(truth * (1 - truth) / samples)
        )
        rows.append(
            [
                parts,
                truth,
                samples,
                f"{statistics.mean(low <= truth <= high for low, high in found):.1%}",
                width,
            ]
        )
    print_table(
        ["Parts", "True yield", "Samples", f"Covered, of {seeds} seeds", "Width over the binomial one"], rows
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        whole_commands(Path(scratch))
        corners_from_random_starts()
        preferred_values()
        coverage(Path(scratch))
