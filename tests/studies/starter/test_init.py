import tomllib

import pytest

from tests.circuits import DIVIDER, RC


@pytest.mark.parametrize("example", ["lowpass", "opamp", "buffer", "amplifier", "transformer"])
def test_the_written_problem_is_met_as_it_stands(command, circuits, write, example):
    netlist = write(f"{example}.cir", (circuits / example / f"{example}.cir").read_bytes())
    written = command("init", netlist, "--json").json
    assert written["files"] == {"problem": str(netlist.with_suffix(".toml"))}
    run = command("design", written["files"]["problem"], "--stop-when-met", "--budget", 1, "--json")
    assert (run.code, run.json["first_met_at"]) == (0, 1)
    assert list(run.json["variables"]) == written["variables"]


def test_supplies_loads_and_fixtures_are_listed_but_left_out(command, circuits, write):
    netlist = write("opamp.cir", (circuits / "opamp/opamp.cir").read_bytes())
    found = command("init", netlist, "--json").json
    assert {"cc", "rz", "w_in", "ibias", "M8.w"} <= set(found["variables"])
    assert {"vsupply", "CL", "LFB", "CFB"}.isdisjoint(found["variables"])
    assert "phase margin" in found["specs"]
    assert "# vsupply = " in netlist.with_suffix(".toml").read_text()


def test_odd_names_are_quoted(command, write):
    netlist = write('my "µ" filter.net', RC.replace("out", "$N_0001").replace("R1", "R§1"))
    assert command("init", netlist).code == 0
    problem = tomllib.loads(netlist.with_suffix(".toml").read_text(encoding="utf-8"))
    assert (problem["netlist"], list(problem["variables"])) == (netlist.name, ["R§1", "C1"])
    assert command("simulate", netlist.with_suffix(".toml")).code == 0


def test_a_problem_file_is_replaced_only_by_force(command, write):
    netlist, mine = write("d.cir", DIVIDER), write("d.toml", "# mine")
    assert (command("init", netlist).code, mine.read_text()) == (2, "# mine")
    assert command("init", netlist, "--force").code == 0
    assert "target = 5" in mine.read_text()


def test_an_injection_source_suggests_the_loop_gain(command, write):
    netlist = write(
        "loop.cir", "loop\nG1 out 0 fb 0 1m\nR1 out 0 1meg\nC1 out 0 1n\nVinj fb out ac 1\n.ac dec 20 1 1e7"
    )
    assert command("init", netlist).code == 0
    problem = tomllib.loads(netlist.with_suffix(".toml").read_text(encoding="utf-8"))
    assert problem["analyses"] == {"ac": "ac dec 20 1 10meg"}
    assert (problem["specs"][-1]["measure"], problem["specs"][-1]["min"]) == (
        "phase_margin(-v(out)/v(fb))",
        89,
    )


def test_a_test_bench_offers_what_is_inside_its_subcircuit(command, write):
    bench = "V1 s 0 1\nRs s in 50\nX1 in out pad top=2k\nRload out 0 1meg\n.op"
    netlist = write("b.cir", f"bench\n.subckt pad a b top=1k\nR1 a b {{top}}\nR2 b 0 1k\n.ends\n{bench}")
    assert command("init", netlist, "--json").json["variables"] == ["X1.top", "X1.R2"]


def test_the_netlists_own_measurements_become_specs(command, write):
    lines = (
        "V1 in 0 pulse(0 1 0 1n)\nR1 in out 1k\nC1 out 0 1n\n.tran 10n 8u\n.meas tran half when v(out)=0.5"
    )
    netlist = write("step.cir", f"step\n{lines}")
    assert command("init", netlist).code == 0
    spec = tomllib.loads(netlist.with_suffix(".toml").read_text(encoding="utf-8"))["specs"][-1]
    assert (spec["measure"], spec["target"][:2], spec["within"]) == ("half", "69", "5%")
