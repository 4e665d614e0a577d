"""Ctrl-C and SIGTERM, turned into a `Halt` at a point where nothing is half done."""

from __future__ import annotations

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any

from circuitopt.solvers.interface import Halt, Stop

# Wrappers such as `timeout` deliver one signal twice: to the process, and to its group.
_ECHO_SECONDS = 0.3


class Interrupts:
    """Counts the signals. They break into a simulation at once; other code gets to finish its step.

    Only a repeated signal breaks into other code too, as a `KeyboardInterrupt`.
    """

    def __init__(self) -> None:
        self.count = 0
        self.simulating = False
        self._latest = -math.inf

    @contextmanager
    def caught(self) -> Iterator[None]:
        """Python gives signals to its main thread only, so on another this does nothing."""
        with ExitStack() as stack:
            if threading.current_thread() is threading.main_thread():
                for number in (signal.SIGINT, signal.SIGTERM):
                    # A handler that was not set from Python could not be put back.
                    if signal.getsignal(number) is not None:
                        stack.callback(signal.signal, number, signal.signal(number, self._receive))
            yield

    def _receive(self, _number: int, _frame: object) -> None:
        now = time.monotonic()
        if now - self._latest < _ECHO_SECONDS:
            return
        self._latest = now
        self.count += 1
        if self.simulating or self.count > 1:
            self.simulating = False
            raise KeyboardInterrupt


@dataclass(frozen=True)
class Alarm:
    """Halts one piece of work at any interrupt beyond the `forgiven` ones that came before it."""

    interrupts: Interrupts
    forgiven: int = 0

    @property
    def raised(self) -> bool:
        return self.interrupts.count > self.forgiven

    def check(self) -> None:
        if self.raised:
            raise Halt(Stop.INTERRUPTED)

    def call(self, function: Callable[[Any], Any], argument: Any) -> Any:
        """`function(argument)`, abandoned if an interrupt comes."""
        interrupts = self.interrupts
        try:
            try:
                interrupts.simulating = threading.current_thread() is threading.main_thread()
                self.check()
                answer = function(argument)
            finally:
                interrupts.simulating = False
        except KeyboardInterrupt:
            interrupts.count = max(interrupts.count, self.forgiven + 1)
        # The signal may have reached the simulator too, and its failure then says nothing of the point.
        self.check()
        return answer
