"""Our engine and the plain ngspice program, each on a netlist given as text."""

import subprocess
from pathlib import Path

import numpy as np

from circuitopt.expressions.syntax import parse
from circuitopt.expressions.tree import Reading
from circuitopt.models.circuit import open_circuit
from circuitopt.models.interface import Probe, Request
from circuitopt.models.ngspice.simulator import NgspiceSimulator


def probe(text):
    node = parse(text)
    return Probe(node.kind, node.names) if isinstance(node, Reading) else Probe("name", (node.name,))


def model_of(text):
    Path("deck.cir").write_bytes(text if isinstance(text, bytes) else f"title\n{text}\n.end\n".encode())
    return open_circuit(Path("deck.cir"), "ngspice")


def simulator_of(text, analysis, *probes, names=(), timeout=None):
    model = model_of(text)
    analysis = model.analysis(analysis) if isinstance(analysis, str) else analysis
    return NgspiceSimulator(model.circuit, names, [Request(analysis, tuple(map(probe, probes)))], timeout)


def only_trace(batch):
    assert not batch.failed, batch.failed
    ((trace,),) = (simulated.traces for simulated in batch.simulated)
    return trace


def simulated(text, analysis, *probes):
    """The sweep, and then each probe's signal."""
    trace = only_trace(simulator_of(text, analysis, *probes).run(np.empty((1, 0))))
    return trace.sweep, *(trace.signals[probe(each)][0] for each in probes)


def cause_of(text, analysis, *probes):
    return simulator_of(text, analysis, *probes).run(np.empty((1, 0))).failed[0].cause


def plain_output(text, *commands):
    control = "\n".join([".control", "set numdgt=16", *commands, "quit", ".endc"]) if commands else ""
    Path("plain.cir").write_text(f"title\n{text}\n{control}\n.end\n")
    return subprocess.run(
        ["ngspice", "-n", "-b", "plain.cir"], capture_output=True, text=True, timeout=60
    ).stdout


def plain(text, analysis, *vectors):
    """The sweep and the vectors from the ngspice program, in the order in which it swept them."""
    Path("plain.txt").unlink(missing_ok=True)
    select = ["setplot previous"] if "spectrum" in vectors[0] else []
    plain_output(text, analysis, *select, f"wrdata plain.txt {' '.join(vectors)}")
    table = np.loadtxt("plain.txt", ndmin=2)
    if table.shape[1] == 3 * len(vectors):
        return table[:, 0], *(table[:, 1::3] + 1j * table[:, 2::3]).T
    return table[:, 0], *table[:, 1::2].T
