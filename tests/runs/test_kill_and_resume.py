"""Real designs, killed for real, with a simulator that logs its calls."""

import json
import multiprocessing
import random
import signal
import subprocess
import sys
import time

import psutil
import pytest

import circuitopt as co
from tests.runs.tasks import gone, lines, soon

# Rosenbrock's valley, which takes many steps, and a region where the simulator fails.
SIMULATOR = r"""
read given
echo "$given" >> "$1"
[ -e "$1.hang" ] && sleep 100
echo "$given" | awk -F '[:,}]' '{
    if ($4 < -0.2) { print "no convergence"; exit 1 }
    printf "{\"valley\": %.17g, \"end\": %.17g}", 10 * ($4 - $2 * $2), 1 - $2
}'
"""
PROBLEM = """
[command]
run = ["sh", "simulate.sh", "calls.log"]

[variables]
x = { min = -2, max = 2, start = -1.2 }
y = { min = -2, max = 2, start = 1 }

[[specs]]
measure = "valley"
target = 0
within = 0.1

[[specs]]
measure = "end"
target = 0
within = 0.1
"""
BUDGET = 90


@pytest.fixture
def log(write, monkeypatch, tmp_path):
    # A killed run cannot remove its working folders.
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    write("simulate.sh", SIMULATOR)
    write("valley.toml", PROBLEM)
    return write("calls.log", "")


@pytest.mark.parametrize(("jobs", "kills"), [(1, 20), (2, 4)])
def test_a_run_killed_at_random_moments_resumes_to_the_same_result(log, jobs, kills):
    whole = co.design("valley.toml", budget=BUDGET, jobs=1, out=False).to_dict()
    calls = lines(log)
    log.write_text("")
    # Each life is forked from one process that has done the imports, which would take most of the time.
    lives = multiprocessing.get_context("forkserver")
    lives.set_forkserver_preload(["circuitopt.studies.design.run"])
    settings = {"budget": BUDGET, "jobs": jobs, "resume": True}
    chance = random.Random(jobs)
    for moment in sorted(chance.sample(range(len(calls) - 15), kills)):
        life = lives.Process(target=co.design, args=["valley.toml"], kwargs=settings)
        life.start()
        soon(lambda moment=moment: len(set(lines(log))) > moment)
        time.sleep(chance.uniform(0, 0.005))
        life.kill()
        life.join()
    resumed = co.design("valley.toml", **settings).to_dict()
    assert resumed["replayed"] > 0
    assert {key for key in whole if whole[key] != resumed[key]} == {"replayed", "files"}
    assert set(lines(log)) == set(calls)
    assert len(lines(log)) - len(calls) <= jobs * kills


def test_ctrl_c_ends_the_command_with_the_best_design_so_far(log, write):
    words = [sys.executable, "-m", "circuitopt", "design", "valley.toml", "--json", "--jobs", "2"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        soon(lambda: len(lines(log)) > 10)
        write("calls.log.hang", "")
        parent = psutil.Process(process.pid)
        time.sleep(0.1)
        family = parent.children(recursive=True)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=30)
    result = json.loads(output)
    assert (process.returncode, result["stop"], "Traceback" in errors) == (1, "interrupted", False)
    assert json.loads("".join(lines(result["files"]["values"]))) == result["variables"]
    assert result["variables"] in map(json.loads, lines(log))
    soon(lambda: all(gone(each.pid) for each in family))
    with pytest.raises(co.InputError, match="--resume"):
        co.design("valley.toml")
