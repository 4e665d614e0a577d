"""Runs several searches in turn, so that the batches they ask for can be answered as one.

Each search needs a call stack of its own, hence a thread. But only one thread ever runs at a time, and
always in the same order: nothing needs a lock, and nothing depends on timing.
"""

from __future__ import annotations

import contextvars
import threading
from collections.abc import Callable, Sequence
from typing import Any, Generic, TypeVar

Question = TypeVar("Question")
Answer = TypeVar("Answer")
Found = TypeVar("Found")


class _Lane:
    def __init__(self, search: Callable[[], object]) -> None:
        self.questions: Sequence[Any] = ()
        self.ended = False
        self.found: Any = None
        self.error: BaseException | None = None
        self._answers: list[Any] | BaseException = []
        self._go, self._paused = threading.Semaphore(0), threading.Semaphore(0)
        # The context carries NumPy's error state.
        context = contextvars.copy_context()
        threading.Thread(target=context.run, args=(self._run, search), daemon=True).start()

    def take_turn(self, answers: list[Any] | BaseException) -> None:
        self._answers = answers
        self._go.release()
        self._paused.acquire()

    def ask(self, questions: Sequence[Any]) -> list[Any]:
        self.questions = questions
        self._paused.release()
        return self._wait()

    def _wait(self) -> list[Any]:
        self._go.acquire()
        if isinstance(self._answers, BaseException):
            raise self._answers
        return self._answers

    def _run(self, search: Callable[[], object]) -> None:
        try:
            self._wait()
            self.found = search()
        except BaseException as error:
            self.error = error
        self.ended = True
        self._paused.release()


class Lockstep(Generic[Question, Answer]):
    """`answer` may give only the leading answers. What it raises is raised in every search that asked."""

    def __init__(self, answer: Callable[[Sequence[Question]], list[Answer]]) -> None:
        self._answer = answer
        self._running: _Lane | None = None

    def ask(self, questions: Sequence[Question]) -> list[Answer]:
        return self._running.ask(questions) if self._running else self._answer(questions)

    def run(self, searches: Sequence[Callable[[], Found]]) -> list[Found]:
        """What each search returns. The first exception that leaves one is raised in the rest, then here."""
        lanes = [_Lane(search) for search in searches]
        answers: list[Answer] | BaseException = []
        failure: BaseException | None = None
        waiting = lanes
        while waiting:
            start = 0
            for lane in waiting:
                self._running, end = lane, start + len(lane.questions)
                lane.take_turn(answers if isinstance(answers, BaseException) else answers[start:end])
                failure, start = failure or lane.error, end
            self._running = None
            waiting = [lane for lane in waiting if not lane.ended]
            if waiting:
                answers = failure or self._answers_for(waiting)
        if failure:
            raise failure
        return [lane.found for lane in lanes]

    def _answers_for(self, lanes: Sequence[_Lane]) -> list[Answer] | BaseException:
        try:
            return self._answer([question for lane in lanes for question in lane.questions])
        except BaseException as error:
            return error
