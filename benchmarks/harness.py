"""What the benchmarks share. Import it first: it keeps BLAS to one thread, for us and our peers alike."""

from __future__ import annotations

import os
import sys
import time
from collections.abc import Callable, Sequence
from pathlib import Path

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

ROOT = Path(__file__).resolve().parent.parent
CIRCUITS = ROOT / "circuits"
MEASUREMENTS = ROOT / "measurements"

# Benchmarks borrow the published test problems from tests/.
sys.path.append(str(ROOT))


def corpus() -> Path:
    """The folder of public files; without it the benchmark ends here, and says why."""
    folder = os.environ.get("CIRCUITOPT_CORPUS")
    if not folder:
        print("Skipped: CIRCUITOPT_CORPUS does not name the folder of public files.")
        raise SystemExit(0)
    return Path(folder)


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The least wall-clock time of `work`, in seconds."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)


def print_table(columns: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """As Markdown, ready for docs/benchmarks.md."""
    for row in (columns, ["---"] * len(columns), *rows):
        print(
            "| " + " | ".join(f"{cell:.4g}" if isinstance(cell, float) else str(cell) for cell in row) + " |"
        )
    print(flush=True)
