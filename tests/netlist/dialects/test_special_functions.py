"""LTspice's A devices, against their laws."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from tests.netlist.decks import LTSPICE, read, sweep, voltage, warned


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        ("0 in 0 0 0 0 out 0 OTA G=1m Iout=30u", 0.3 * np.tanh(2 / 3)),
        ("0 in two 0 0 0 out 0 OTA G=1m Iout=30u Rout=10k", 0.15 * np.tanh(4 / 3)),
        ("0 in 0 0 0 0 out 0 OTA G=1m ref=10m linear Vhigh=1e308 Vlow=-1e308", 0.3),
        ("in 0 0 0 0 0 out 0 OTA G=1m Isrc=50u Isink=-10u asym Vlow=-5", -0.1 * np.tanh(2)),
        ("0 in 0 0 0 0 out 0 OTA G=1m Isrc=50u Isink=-10u", 0.2 + 0.3 * np.tanh(2 / 3)),
        ("0 in 0 0 0 0 out 0 OTA G=1 linear Vhigh=3 Rclamp=10", (3 + 0.2) / 1.001),
        ("two in 0 0 0 0 out 0 AND", 0),
        ("two 0 0 0 0 0 out 0 AND Vhigh=3 Rout=10k", 1.5),
        ("two in 0 0 0 0 out 0 OR Rhigh=10k", 0.5),
        ("two two 0 0 0 out 0 0 XOR Rout=10k", 0.5),
        ("in 0 0 0 0 0 out 0 BUF Ref=10m Vhigh=5 Vlow=-5 Trise=1n Rout=10k", 2.5),
    ],
)
def test_an_operating_point(device, expected):
    model = read(f"V1 in 0 20m\nV2 two 0 2\nR1 out 0 10k\nA1 {device}", LTSPICE)
    assert voltage(model) == approx(expected, rel=1e-3, abs=1e-9)


def test_an_otas_settings_can_be_set_and_written():
    model = read("V1 in 0 AC 1\nA1 0 in 0 0 0 0 out 0 OTA g=1m Rout=1k Cout=1u Vlow=-2 en=5n", LTSPICE)
    model = model.with_values({"A1.g": 2e-3})
    assert voltage(model, line="ac lin 1 100 100") == approx(2 / (1 + 0.2j * np.pi))
    assert " g=2m Rout" in model.write({}, Path("out"))["netlist"].read_text()
    assert warned(model, "noise")


def test_a_schmitt_trigger_remembers():
    model = read("V1 in 0 PWL(0 0 4 4 8 0)\nA1 in 0 0 0 0 0 out 0 SCHMITT Vt=2 Vh=1 Vhigh=5", LTSPICE)
    times, voltages = sweep(model, "out", "tran 10m 8")
    assert times[voltages > 2.5][[0, -1]] == approx([3, 7], abs=0.02)


def test_a_gate_waits_and_then_slews():
    model = read("V1 in 0 PULSE(0 1 1 1m 1m 4)\nA1 in 0 0 0 0 0 out 0 BUF Td=1 Trise=2 Tfall=1", LTSPICE)
    times, voltages = sweep(model, "out", "tran 10m 8")
    assert np.interp([1.9, 3, 5.9, 6.5, 7.9], times, voltages) == approx([0, 0.5, 1, 0.5, 0], abs=0.02)
