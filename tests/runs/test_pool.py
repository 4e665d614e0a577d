import os
import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from circuitopt.errors import InputError, SimulatorError
from circuitopt.runs import dispatch
from circuitopt.runs.history import read_history
from circuitopt.solvers.interface import Halt, Stop
from tests.runs.tasks import Each, column, gone, lines, plain, process_id, running, soon, square, work


def test_workers_give_the_same_outcomes_and_the_same_count_at_a_halt():
    def watch(evaluation):
        if evaluation.point[0] == 130:
            raise Halt(Stop.TARGET_REACHED)

    results = []
    for jobs in (1, 2):
        with running(jobs=jobs) as run:
            evaluator = run.evaluator(watch=watch)
            streamed = plain(evaluator.stream(Each(lambda x: square(np.sin(x))), column(*range(300))))
            with pytest.raises(Halt):
                evaluator.evaluate(work(Each(square), *range(100, 200)))
            after = plain(evaluator.evaluate(work(Each(square), 131, 7)))
        order = [each.point[0] for each in evaluator.history]
        results.append((streamed, after, order, evaluator.spent, evaluator.failed))
    assert results[0] == results[1]
    assert results[0][2:4] == ([*range(100, 132), 7], 333)


class Announced(Each):
    def __setstate__(self, state):
        with Path("unpacked").open("a") as log:
            print(os.getpid(), file=log)
        self.__dict__.update(state)


def test_a_task_travels_once_and_no_worker_is_left():
    with running(jobs=2) as run:
        evaluator, task = run.evaluator(), Announced(process_id)
        pids = {int(each[0]) for x in (0, 50) for each in evaluator.evaluate(work(task, *range(x, x + 50)))}
    assert sorted(map(int, lines("unpacked"))) == sorted(pids)
    assert len(pids) == 2
    assert all(map(gone, pids))


def test_an_evaluation_is_journalled_while_an_earlier_one_still_runs():
    def first_waits(point):
        if point[0] == 0:
            soon(Path("go").exists)
        return point

    def release():
        soon(lambda: 1 in read_history("out/journal-design.sqlite").get("x1", np.empty(0)).tolist())
        Path("go").touch()

    with running("out", jobs=2) as run:
        threading.Thread(target=release).start()
        assert plain(run.evaluator().evaluate(work(Each(first_waits), 0, 1))) == [[0], [1]]


def test_a_dead_workers_point_is_retried_and_one_that_always_kills_fails():
    def deadly(point):
        if point[0] == 9 or (point[0] == 3 and not Path("died").exists()):
            Path("died" if point[0] == 3 else "other").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return point

    with running(jobs=2) as run:
        outcomes = plain(run.evaluator().evaluate(work(Each(deadly), *range(200))))
    assert "killed its worker" in outcomes.pop(9)
    assert outcomes == [[x] for x in range(200) if x != 9]


def test_map_is_ordered_lazy_and_raises_each_error_in_its_turn():
    drawn = []

    def endless():
        while True:
            drawn.append(len(drawn))
            yield drawn[-1]

    def halve(number):
        if number == 40:
            raise InputError("No such probe.", "boards.csv", 41)
        return number / 2

    halves = []
    with running(jobs=2) as run:
        with pytest.raises(InputError, match=r"boards\.csv:41: No such probe"):
            halves.extend(run.map(halve, endless()))
        with pytest.raises(SimulatorError, match="exit code 7"):
            list(run.map(lambda code: code and os._exit(code), [7, 0]))
    assert halves == [number / 2 for number in range(40)]
    assert len(drawn) < 2000


def test_work_that_cannot_travel_runs_here_with_a_warning():
    lock = threading.Lock()

    class Unloadable:
        def __call__(self, _):
            return os.getpid()

        def __reduce__(self):
            return __import__, ("a_module_only_the_parent_has",)

    with running(jobs=2) as run:
        assert set(run.map(lambda _: lock and os.getpid(), range(4))) == {os.getpid()}
        assert set(run.map(Unloadable(), range(4))) == {os.getpid()}
    assert ["one process" in warning for warning in run.warnings] == [True, True]


def test_by_default_workers_start_only_where_they_pay(monkeypatch):
    def slow(_):
        time.sleep(0.003)
        return os.getpid()

    monkeypatch.setattr(dispatch, "usable_cores", lambda: 2)
    with running(jobs=None) as run:
        assert set(run.map(slow, range(20))) == {os.getpid()}
        assert any(pid != os.getpid() for pid in run.map(slow, range(10_000)))


def test_blas_has_one_thread_during_a_run_and_its_own_again_after(monkeypatch):
    def threads(_=None):
        np.dot(np.eye(2), np.eye(2))
        return {library["num_threads"] for library in threadpool_info()}

    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    with threadpool_limits(2):
        before = threads()
        with running(jobs=2) as run:
            assert [threads(), *run.map(threads, range(2))] == [{1}] * 3
        assert threads() == before
