import json

from circuitopt.cli.app import run
from circuitopt.models.ngspice.library import SETTING, install_command


def test_both_engines_simulate(capsys):
    assert run(["doctor", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert found["native"]["works"]
    assert found["ngspice"]["works"]
    assert found["ngspice"]["code_models"]
    assert found["ngspice"]["version"][0].isdigit()
    assert all(found["versions"][name] for name in ("circuitopt", "python", "numpy"))


def test_without_ngspice_it_gives_the_install_command(capsys, monkeypatch):
    monkeypatch.setenv(SETTING, "nowhere")
    assert run(["doctor"]) == 0
    shown = capsys.readouterr().out
    assert "ngspice is missing" in shown
    assert install_command() in shown


def test_a_library_that_does_not_load_is_not_called_working(capsys, monkeypatch, write):
    monkeypatch.setenv(SETTING, str(write("libngspice.so", "text")))
    run(["doctor", "--json"])
    ngspice = json.loads(capsys.readouterr().out)["ngspice"]
    assert not ngspice["works"]
    assert "cannot be used" in ngspice["problem"]
