"""Start the program: what must be settled before NumPy, or anything else slow, is imported."""

from __future__ import annotations

import io
import os
import signal
import sys


def main() -> None:
    # Circuit matrices are too small to gain from threads, and --jobs needs the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        from circuitopt.cli.app import run

        sys.exit(run(sys.argv[1:]))
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
