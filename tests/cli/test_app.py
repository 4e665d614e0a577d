import json
import os
import subprocess
import sys

import pytest

from circuitopt.cli.progress_line import describe
from circuitopt.runs.progress import Progress
from tests.circuits import DIVIDER

COMMANDS = ["design", "simulate", "diagnose", "extract", "stats", "yield", "init", "doctor"]


def program(*arguments, **environment):
    words = [sys.executable, *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, env=os.environ | environment)


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_an_example(command, name):
    run = command(name, "--help")
    assert run.code == 0
    assert f"circuitopt {name}" in run.out.partition("Example")[2]
    assert "--json" in run.out


def test_help_loads_nothing_heavy():
    run = program("-X", "importtime", "-m", "circuitopt", "design", "--help")
    loaded = {line.rpartition("|")[2].strip().partition(".")[0] for line in run.stderr.splitlines()}
    assert (run.returncode, "typer" in loaded) == (0, True)
    assert loaded.isdisjoint({"numpy", "scipy", "pandas", "matplotlib"})


@pytest.mark.parametrize("arguments", [["design"], ["design", "x.toml", "--budget", "many"], ["desing"]])
def test_a_misused_command_line_is_bad_input(command, arguments):
    run = command(*arguments, "--json")
    assert (run.code, list(run.json), list(run.json["error"])) == (
        2,
        ["format", "error"],
        ["message", "file", "line"],
    )


def test_piped_output_is_quiet_and_plain(write):
    write("d.cir", DIVIDER)
    spec = '[[specs]]\nname = "[red]\\u001b[31m"\nmeasure = "v(out)"\nmax = 2'
    problem = write("d.toml", f'netlist = "d.cir"\n[variables]\nR2 = {{ min = 1, max = 5000 }}\n{spec}')
    run = program("-m", "circuitopt", "design", problem, "--stop-when-met")
    assert (run.returncode, run.stderr) == (0, "")
    assert "[red]" in run.stdout
    assert "\x1b" not in run.stdout


def test_without_ngspice_it_says_how_to_get_it(circuits, tmp_path):
    problem = circuits / "opamp/opamp.toml"
    run = program(
        "-m", "circuitopt", "design", problem, "--json", CIRCUITOPT_LIBNGSPICE=str(tmp_path / "none.so")
    )
    assert run.returncode == 3
    assert "install" in json.loads(run.stdout)["error"]["message"]
    assert "Traceback" not in run.stderr


def test_progress_tells_the_time_left():
    assert describe(Progress("sampling", 250, 1000), 40) == "sampling · 250 of 1,000 · 2 min left"
    assert (
        describe(Progress("minimax", 1, 9, "worst error 2", True), 0.1)
        == "minimax · 1 of at most 9 · worst error 2"
    )
