"""How far each kind of study speeds up with 8 and 32 workers, if its simulator only waits.

The simulator is the native engine, posing as a slow one without derivatives. The workers are threads of a
Dask worker, so that a small machine can hold 32. One worker's time is that of a run without the waits, plus
the waits that it would have had.
"""

from __future__ import annotations

import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import ClassVar

from harness import CIRCUITS, best_time, print_table

import numpy as np
import pandas as pd
from peers.local_dask import local_client

import circuitopt as co
from circuitopt.datafiles.tables import write_table
from circuitopt.models import circuit
from circuitopt.models.interface import Batch, Request, Simulator

SECONDS_OF_WAITING = 40.0
WORKERS = (8, 32)
UNITS = 32
LOWPASS = CIRCUITS / "lowpass" / "lowpass.toml"
RC = "rc\nV1 in 0 dc 1 ac 1\nR1 in out 1k\nR2 out 0 1k\nC1 out 0 1u\n"
RC_MODEL = """netlist = "rc.cir"
variables.C1 = { min = "10n", max = "10u" }
sources.f = "frequency"
measures.gain = "mag(v(out))"
"""


@dataclass(frozen=True)
class Waiting:
    simulator: Simulator
    seconds: float

    engine, exact, cheap = "waiting", False, False
    rows_run: ClassVar[list[int]] = []

    def run(self, values: np.ndarray, derivatives: bool = False) -> Batch:
        self.rows_run.append(len(values))
        time.sleep(self.seconds * len(values))
        return self.simulator.run(values)


@dataclass(frozen=True)
class WaitingCircuit(circuit.CircuitModel):
    seconds: float = 0.0

    def prepare(self, names: Sequence[str], requests: Sequence[Request]) -> Simulator:
        return Waiting(circuit.CircuitModel.prepare(self, names, requests), self.seconds)


@dataclass
class Opener:
    """Takes the place of `open_circuit`."""

    plain: Callable[..., circuit.CircuitModel]
    seconds: float = 0.0

    def __call__(self, *given: object) -> WaitingCircuit:
        model = self.plain(*given)
        return WaitingCircuit(model.netlist, seconds=self.seconds)


def studies(folder: Path) -> dict[str, Callable[..., object]]:
    lowpass = co.Problem.read(LOWPASS)
    corners = replace(lowpass, corners={"load": {"RL": [45, 48, 55]}})
    netlist, model = folder / "rc.cir", folder / "rc.toml"
    netlist.write_text(RC)
    model.write_text(RC_MODEL)
    frequencies, devices = np.geomspace(10, 1e4, 9), [folder / f"{unit}.csv" for unit in range(UNITS)]
    for unit, path in enumerate(devices):
        gains = np.abs(1 / (2 + 2j * np.pi * frequencies * 1e-3 * (1 + unit / 100)))
        write_table(path, ["f", "gain"], zip(frequencies, gains, strict=True))
    boards = pd.DataFrame({"board": range(UNITS), "v(out)": np.linspace(0.2, 0.4, UNITS), "i(V1)": -0.6e-3})
    varied = replace(lowpass, tolerances={"C*": "2%"})
    return {
        "Design, 9 variables": partial(co.design, lowpass, budget=200),
        "Design, 9 variables at 4 corners": partial(co.design, corners, budget=400),
        "Yield": partial(co.estimate_yield, varied, samples=500),
        f"Diagnosis, {UNITS} boards": partial(co.diagnose, netlist, boards, noise="1%", max_faults=1),
        f"Extraction, {UNITS} devices": partial(co.extract, model, devices, samples=0),
    }


def main() -> None:
    # Before any study is imported, so that each gets this one.
    circuit.open_circuit = opener = Opener(circuit.open_circuit)
    rows = []
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        clients = [stack.enter_context(local_client(1, threads=count)) for count in WORKERS]
        for name, study in studies(folder).items():
            opener.seconds = 0.0
            Waiting.rows_run.clear()
            alone = best_time(partial(study, out=False, jobs=1), 1) + SECONDS_OF_WAITING
            simulations = sum(Waiting.rows_run)
            opener.seconds = SECONDS_OF_WAITING / simulations
            times = [best_time(partial(study, out=False, scheduler=client), 1) for client in clients]
            rows.append([name, simulations, 1e3 * opener.seconds, *(alone / each for each in times)])
    columns = ["Study", "Simulations", "Wait (ms)", *(f"Times faster, {count} workers" for count in WORKERS)]
    print_table(columns, rows)


if __name__ == "__main__":
    main()
