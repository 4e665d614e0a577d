from pathlib import Path

import pytest


@pytest.fixture
def mesh(circuits):
    return circuits / "mesh" / "mesh.cir"


def test_json_and_files(command, mesh, measurements):
    run = command("diagnose", mesh, measurements / "mesh" / "mesh_boards.csv", "--noise", "0.1mV", "--json")
    assert run.code == 0
    board = run.json["boards"][1]
    assert (board["board"], board["explained"], board["hypotheses"][0]["elements"]) == ("B", True, ["R14"])
    (fault,) = board["faults"]
    assert (fault["element"], fault["nominal"], fault["kind"]) == ("R14", 1, "drift")
    assert fault["estimate"] == pytest.approx(1 + board["deviations"]["R14"])
    assert run.json["ambiguity_groups"] == []
    assert Path(run.json["files"]["faults"]).read_text().splitlines()[2].startswith("B,R14,drift,")
    assert "R14 is" in Path(run.json["files"]["report"]).read_text()


def test_what_a_technician_reads(command, mesh, write):
    readings = write("r.csv", "probe,value\nv(1),1.2530\nv(2),0.8747\nv(3),0.8329\n")
    run = command("diagnose", mesh, readings, "--tolerance", "5%", "--tolerance", "R1?=2%")
    assert run.code == 0
    assert "Hypotheses" in run.out
    assert "Measure next" in run.out


def test_a_netlist_alone(command, circuits):
    run = command("diagnose", circuits / "sallen_key" / "sallen_key.cir", "--probe", "v(out)")
    assert "looks like R5" in run.out
    assert "A fault can be named in 5 of 7 parts." in run.out


def test_an_unknown_probe(command, mesh, write):
    run = command("diagnose", mesh, write("r.csv", "probe,value\nv(100),1\n"), "--json")
    assert (run.code, run.json["error"]["line"]) == (2, 2)
    assert "Did you mean '10'?" in run.err
