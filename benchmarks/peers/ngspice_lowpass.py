"""The low-pass on the native engine and in libngspice, called in this process with nothing in between.

This is ngspice at its quickest: the deck is loaded once, only the parts that changed are altered, nothing
is printed, and the response is copied straight out of its memory.
"""

from __future__ import annotations

import ctypes

from harness import CIRCUITS

import numpy as np

from circuitopt.dual import Signal
from circuitopt.models.circuit import open_circuit
from circuitopt.models.interface import Probe, Request
from circuitopt.models.ngspice.library import find_library

NETLIST = CIRCUITS / "lowpass" / "lowpass.cir"

_OUTPUT = Probe("v", ("out",))
_ignore = ctypes.CFUNCTYPE(ctypes.c_int)(lambda: 0)


class NativeLowpass:
    def __init__(self) -> None:
        model = open_circuit(NETLIST, engine="native")
        [self.analysis] = model.analyses.values()
        self.names = model.find("C*") + model.find("L*")
        self.nominal = np.array([model.value(name) for name in self.names])
        self._simulator = model.prepare(self.names, [Request(self.analysis, (_OUTPUT,))])

    def responses(self, rows: np.ndarray, derivatives: bool = False) -> Signal:
        return self._simulator.run(rows, derivatives).simulated[0].traces[0].signals[_OUTPUT]


class _Vector(ctypes.Structure):
    _fields_ = (
        ("name", ctypes.c_char_p),
        ("type", ctypes.c_int),
        ("flags", ctypes.c_short),
        ("real", ctypes.POINTER(ctypes.c_double)),
        ("complex", ctypes.c_void_p),
        ("length", ctypes.c_int),
    )


class NgspiceLowpass:
    def __init__(self, native: NativeLowpass) -> None:
        self._names, self._line, self._values = native.names, native.analysis.line, native.nominal.tolist()
        self._library = ctypes.CDLL(find_library())
        self._library.ngGet_Vec_Info.restype = ctypes.POINTER(_Vector)
        self._library.ngSpice_Init(_ignore, None, _ignore, None, None, None, None)
        lines = NETLIST.read_bytes().splitlines()
        self._library.ngSpice_Circ((ctypes.c_char_p * (len(lines) + 1))(*lines))
        self._command("set num_threads=1")
        self._command("save out")

    def response(self, values: np.ndarray) -> np.ndarray:
        for name, value, present in zip(self._names, values.tolist(), self._values, strict=True):
            if value != present:
                self._command(f"alter {name.lower()} = {value!r}")
        self._values = values.tolist()
        self._command(self._line)
        vector = self._library.ngGet_Vec_Info(b"out").contents
        response = np.frombuffer(ctypes.string_at(vector.complex, 16 * vector.length), complex)
        self._command("destroy all")
        return response

    def _command(self, text: str) -> None:
        self._library.ngSpice_Command(text.encode())
