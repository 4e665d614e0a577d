"""The child process that holds libngspice, which is not thread-safe, leaks, and can crash or hang.

It runs in a scratch folder of its own, reads pickled jobs from standard input and answers on standard
output. It ends as soon as its parent does, even in the middle of a simulation.
"""

from __future__ import annotations

import os
import pickle
import re
import shutil
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any, BinaryIO, NoReturn

import numpy as np
from PySpice.Spice.NgSpice.Shared import NgSpiceShared, ffi

from circuitopt.models.ngspice.messages import Greeting, Job, Outcome, Reply

_LOG_LINES = 200
_PARENT_POLL_SECONDS = 0.2


class Ngspice(NgSpiceShared):
    """PySpice's binding without its judgement, which takes any note on standard error for a failure."""

    def __init__(self, library: str) -> None:
        self._library = library
        self._log: list[bytes] = []
        self._spent = False
        super().__init__()

    @property
    def library_path(self) -> str:
        return self._library

    def _init_ngspice(self, send_data: bool) -> None:
        self._api = self._ngspice_shared
        # Without the status and data callbacks, ngspice does not call Python at every point of a sweep.
        self._on_text = ffi.callback("int (char *, int, void *)", self._hear)
        self._on_exit = ffi.callback("int (int, bool, bool, int, void *)", self._give_up)
        self._api.ngSpice_Init(self._on_text, ffi.NULL, self._on_exit, *[ffi.NULL] * 4)
        banner = re.search(rb"ngspice-(\S+)", b" ".join(self._log))
        self.version = banner[1].decode() if banner else "unknown"
        for setting in ("nomoremode", "num_threads=1", "no_mem_check"):
            self._command(f"set {setting}")

    def simulate(self, job: Job) -> Reply:
        for name, content in job.files.items():
            Path(name).write_bytes(content)
        self._log.clear()
        self._load(job.deck)
        loading = self._take_complaints()
        outcomes = []
        for command in job.commands:
            self._command(command)
            outcome = Outcome({} if self._spent else self._plots(), loading + self._take_complaints())
            outcomes.append(outcome)
            self._command("destroy all")
            if outcome.aborted:
                break
        self._spent |= job.taints
        self._command("remcirc")
        # The one option that ngspice keeps in a variable, and would apply to every later deck.
        self._command("unset cshunt_value")
        if not self._spent:
            # A null command frees the history of commands.
            self._api.ngSpice_Command(ffi.NULL)
        return Reply(outcomes, self._spent)

    def _load(self, deck: str) -> None:
        lines = [ffi.new("char[]", line) for line in deck.encode().split(b"\n")]
        self._spent |= bool(self._api.ngSpice_Circ(ffi.new("char *[]", [*lines, ffi.NULL])))

    def _command(self, command: str) -> None:
        if not self._spent:
            self._spent |= bool(self._api.ngSpice_Command(ffi.new("char[]", command.encode())))

    def _plots(self) -> dict[str, dict[str, np.ndarray]]:
        plots: dict[str, dict[str, np.ndarray]] = {}
        for plot in _strings(self._api.ngSpice_AllPlots()):
            if plot != b"const":
                vectors = plots.setdefault(plot.decode().rstrip("0123456789"), {})
                for name in _strings(self._api.ngSpice_AllVecs(plot)):
                    vectors[name.decode().lower()] = _array(self._api.ngGet_Vec_Info(plot + b"." + name))
        return plots

    def _take_complaints(self) -> list[str]:
        lines = [line for line in self._log if line.startswith(b"stderr") or b"rror" in line]
        self._log.clear()
        return [line.partition(b" ")[2].decode(errors="replace").strip() for line in lines]

    def _hear(self, text: Any, *context: object) -> int:
        # Cutting out the middle keeps both the first cause and the last word.
        if len(self._log) == _LOG_LINES:
            del self._log[_LOG_LINES // 2]
        self._log.append(ffi.string(text))
        return 0

    def _give_up(self, *context: object) -> int:
        self._spent = True
        return 0


def _strings(array: Any) -> list[bytes]:
    found: list[bytes] = []
    while array != ffi.NULL and array[len(found)] != ffi.NULL:
        found.append(ffi.string(array[len(found)]))
    return found


def _array(vector: Any) -> np.ndarray:
    if vector == ffi.NULL or vector.v_length == 0:
        return np.empty(0)
    data, kind = (vector.v_compdata, complex) if vector.v_realdata == ffi.NULL else (vector.v_realdata, float)
    return np.frombuffer(ffi.buffer(data, vector.v_length * np.dtype(kind).itemsize), kind).copy()


def _prepare(library: str) -> None:
    # ngspice runs the first .spiceinit that it finds, and looks here before it looks in the user's home.
    Path(".spiceinit").write_text("* Empty on purpose.\n")
    os.environ.pop("SPICE_USERINIT_DIR", None)
    # BSIM3 rewrites this log for every device size in every analysis.
    with suppress(OSError):
        Path("b3v33check.log").symlink_to(os.devnull)
    # Libraries for conda and Windows are built elsewhere, so they do not know where their spinit is.
    shared = Path(library).parent.parent / "share" / "ngspice"
    if (shared / "scripts" / "spinit").is_file():
        os.environ.setdefault("SPICE_LIB_DIR", str(shared))


def _leave(scratch: str) -> NoReturn:
    os.chdir(Path(scratch).parent)
    shutil.rmtree(scratch, ignore_errors=True)
    os._exit(0)


def _receive(jobs: SimpleQueue[Job], scratch: str) -> None:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            jobs.put(pickle.load(sys.stdin.buffer))
    _leave(scratch)


def _watch(parent: int, scratch: str) -> None:
    """The pipe alone would not tell: whatever the parent has forked keeps it open."""
    while os.getppid() == parent:
        time.sleep(_PARENT_POLL_SECONDS)
    _leave(scratch)


def _send(message: Greeting | Reply, channel: BinaryIO, scratch: str) -> None:
    try:
        pickle.dump(message, channel, pickle.HIGHEST_PROTOCOL)
        channel.flush()
    except OSError:
        _leave(scratch)


def main(library: str, scratch: str) -> None:
    # Some of ngspice prints straight to standard output, past its own callback.
    channel = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    os.chdir(scratch)
    _prepare(library)
    jobs: SimpleQueue[Job] = SimpleQueue()
    threading.Thread(target=_receive, args=(jobs, scratch), daemon=True).start()
    threading.Thread(target=_watch, args=(os.getppid(), scratch), daemon=True).start()
    try:
        ngspice = Ngspice(library)
    except (OSError, AttributeError) as error:
        _send(Greeting(problem=str(error)), channel, scratch)
        _leave(scratch)
    _send(Greeting(ngspice.version), channel, scratch)
    while True:
        _send(ngspice.simulate(jobs.get()), channel, scratch)


if __name__ == "__main__":
    main(*sys.argv[1:])
