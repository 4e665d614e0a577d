import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from circuitopt.solvers.interface import Halt
from tests.runs.tasks import Each, gone, lines, never, plain, running, soon, square, work

# It has no main guard, as a user's script may not.
SCRIPT = """
import sys
from pathlib import Path
import numpy as np
from circuitopt.models.external import CommandModel
from circuitopt.runs.session import RunSettings, open_run
from circuitopt.solvers.interface import Halt

simulator = CommandModel(["sh", "slow.sh", str(Path("started").absolute())], Path()).prepare(["x"], [])

class Task:
    label, cheap = "slow", False
    def __call__(self, points):
        return list(simulator.run(points).failed.values())

with open_run(RunSettings(Path("out"), jobs=int(sys.argv[1])), "design", {}, []) as run:
    try:
        list(run.evaluator().stream(Task(), np.arange(9.0)[:, None]))
    except Halt as halt:
        print(halt.stop.name, run.interrupted)
"""


@pytest.mark.parametrize("jobs", [1, 2])
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_ends_a_long_simulation_and_leaves_no_process(write, jobs, number):
    write("slow.sh", 'sleep 100 & echo $! >> "$1"; wait')
    words = [sys.executable, write("script.py", SCRIPT), str(jobs)]
    script = subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, start_new_session=True)
    try:
        soon(lambda: len(lines("started")) == jobs)
        family = psutil.Process(script.pid).children(recursive=True)
        # A terminal sends Ctrl-C to the whole group.
        (os.killpg if number == signal.SIGINT else os.kill)(script.pid, number)
        output, _ = script.communicate(timeout=30)
    finally:
        script.kill()
    assert output == (b"" if number == signal.SIGKILL else b"INTERRUPTED True\n")
    soon(lambda: all(gone(each.pid) for each in family))
    with running("out", resume=True) as run:
        assert "nothing to resume" in run.warnings[0]


def test_a_first_signal_waits_for_the_next_evaluation_and_a_second_does_not():
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    with running() as run:
        signal.raise_signal(signal.SIGTERM)
        signal.raise_signal(signal.SIGTERM)  # An echo, as from `timeout`.
        with pytest.raises(Halt):
            run.evaluator().evaluate(work(Each(never), 1))
        with pytest.raises(Halt):
            list(run.map(never, [1]))
        time.sleep(0.35)
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
    assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]


def test_a_run_works_off_the_main_thread():
    def study():
        assert threading.current_thread() is not threading.main_thread()
        with running("out", jobs=2) as run:
            return plain(run.evaluator().evaluate(work(Each(square), 2, 3)))

    with ThreadPoolExecutor() as threads:
        assert threads.submit(study).result() == [[4], [9]]
