"""Small netlists for tests, written to the test's own folder, and what they simulate to."""

from pathlib import Path

import numpy as np
import pytest

from circuitopt.errors import InputError
from circuitopt.models.circuit import open_circuit
from circuitopt.models.interface import Probe, Request

DIVIDER = "V1 in 0 2\nR1 in out 1k\nR2 out 0 3k\n"
LTSPICE = "* C:\\work\\filter.asc"
PSPICE = "* PSpice model"


def save(name, content):
    path = Path(name).absolute()
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(body, title="A test", engine="auto"):
    return open_circuit(save("deck.cir", f"{title}\n{body}\n.end\n"), engine)


def refusal(body, title="A test"):
    with pytest.raises(InputError) as raised:
        read(body, title)
    return raised.value


def element(model, name):
    return model.circuit.elements[model.circuit.positions[name.lower()]]


def warned(model, words):
    return any(words in warning for warning in model.warnings)


def sweep(model, node, line):
    probe = Probe("v", (node,))
    batch = model.prepare([], [Request(model.analysis(line), (probe,))]).run(np.zeros((1, 0)))
    assert not batch.failed, batch.failed
    trace = batch.simulated[0].traces[0]
    return trace.sweep, trace.signals[probe][0]


def voltage(model, node="out", line="op"):
    return sweep(model, node, line)[1][0]
