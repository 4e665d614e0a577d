"""The examples, by the command and with default settings, checked by plain ngspice."""

import math
from pathlib import Path

import pytest

import circuitopt as co
from circuitopt.problem.preferred import series_values
from tests.circuits import plain_ngspice

OPAMP_CHECK = """op
let supply = -i(vdd)
print supply
ac dec 100 1 10g
let turn = 180 / pi * cph(v(out))
meas ac gain find vdb(out) at=1
meas ac unity when vdb(out)=0
meas ac lag find turn when vdb(out)=0"""


def assert_opamp_specs(netlist, least_unity, cards=""):
    found = plain_ngspice(netlist, OPAMP_CHECK, cards)
    assert found["gain"] >= 70
    assert found["unity"] >= least_unity
    assert 180 + found["lag"] >= 60
    assert found["supply"] <= 250e-6


def test_lowpass(command, circuits, tmp_path):
    run = command("design", circuits / "lowpass/lowpass.toml", "--json")
    assert (run.code, run.json["engine"], run.json["warnings"]) == (0, "native", [])
    assert run.json["worst_error"] == pytest.approx(-0.28454, abs=1e-4)
    assert run.json["variables"]["C5"] == pytest.approx(6.822e-9, rel=2e-3)
    netlist = Path(run.json["files"]["netlist"])
    assert netlist.parent == tmp_path / "lowpass.out"
    found = plain_ngspice(
        netlist, "run\nmeas ac low min vdb(out) to=1.001meg\nmeas ac high max vdb(out) from=1.499meg"
    )
    worst = [each["worst"] - 20 * math.log10(2) for each in run.json["specs"]]
    assert [found["low"], found["high"]] == pytest.approx(worst, abs=1e-4)


def test_lowpass_with_e48_parts(circuits, write):
    text = (circuits / "lowpass/lowpass.toml").read_text().replace('" }', '", series = "E48" }')
    write("lowpass.cir", (circuits / "lowpass/lowpass.cir").read_text())
    result = co.design(write("lowpass.toml", text), out=False)
    assert result.worst_error <= -0.145
    assert set(result.variables.values()) <= set(series_values("E48", 1e-10, 1e-4))


def test_opamp(command, circuits):
    run = command("design", circuits / "opamp/opamp.toml", "--json")
    assert (run.code, run.json["engine"]) == (0, "ngspice")
    assert_opamp_specs(Path(run.json["files"]["netlist"]), 40e6)


def test_opamp_at_every_corner(command, circuits):
    run = command("design", circuits / "opamp/opamp_corners.toml", "--json")
    assert run.code == 0
    assert run.json["first_met_at"] <= 90
    netlist = Path(run.json["files"]["netlist"])
    for temperature, supply in [(27, 1.8), (-40, 1.62), (-40, 1.98), (125, 1.62), (125, 1.98)]:
        corner = netlist.with_name("corner.cir")
        corner.write_text(netlist.read_text().replace("vsupply=1.8", f"vsupply={supply}"))
        assert_opamp_specs(corner, 30e6, f".temp {temperature}")


def test_buffer_settles_without_ringing(circuits):
    result = co.design(circuits / "buffer/buffer.toml")
    assert result.met
    late = (
        "meas tran peak max v(out)\nmeas tran low min v(out) from=700n\nmeas tran high max v(out) from=700n"
    )
    found = plain_ngspice(result.files["netlist"], f"run\n{late}")
    assert found["peak"] <= 0.5 * 1.03
    assert 0.495 <= found["low"] <= found["high"] <= 0.505


def test_amplifier_trades_its_margin_for_current(circuits):
    first, best = (
        co.design(circuits / "amplifier/amplifier.toml", stop_when_met=stop) for stop in (True, False)
    )
    assert best.met
    supply = plain_ngspice(best.files["netlist"], "op\nlet supply = -i(vcc)\nprint supply")["supply"]
    assert supply == pytest.approx(best.specs.worst.iloc[-1], rel=1e-4)
    assert supply < 0.5 * first.specs.worst.iloc[-1]
