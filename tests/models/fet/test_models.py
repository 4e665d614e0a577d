import subprocess

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitopt.models.fet.estimates import estimate_small_signal
from circuitopt.models.fet.subcircuits import materka_subcircuit, small_signal_subcircuit
from circuitopt.models.fet.twoport import Admittances
from measurements.wafer.simulate_wafer import MESFET, PHEMT

FREQUENCIES = np.linspace(1e9, 21e9, 11)


def in_ngspice(folder, subcircuit, vgs=0.0, vds=0.0):
    """The S-parameters and the drain current, from the admittances of two copies in plain ngspice."""
    (folder / "deck.cir").write_text(
        f"two copies, driven at the gate and at the drain\n{subcircuit}"
        f"X1 d1 g1 0 fet\nVg1 g1 0 {vgs} ac 1\nVd1 d1 0 {vds}\n"
        f"X2 d2 g2 0 fet\nVg2 g2 0 {vgs}\nVd2 d2 0 {vds} ac 1\n"
        ".options reltol=1e-9\n.control\nset numdgt=15\nop\nwrdata op.txt i(Vd1)\nac lin 11 1g 21g\n"
        "wrdata ac.txt i(Vg1) i(Vg2) i(Vd1) i(Vd2)\nquit\n.endc\n.end\n"
    )
    subprocess.run(["ngspice", "-b", "deck.cir"], cwd=folder, capture_output=True, timeout=60, check=True)
    columns = np.loadtxt(folder / "ac.txt")
    y = -50 * (columns[:, 1::3] + 1j * columns[:, 2::3]).reshape(-1, 2, 2)
    return (np.eye(2) - y) @ np.linalg.inv(np.eye(2) + y), -np.loadtxt(folder / "op.txt")[1]


@pytest.mark.parametrize("fet", [PHEMT, PHEMT._replace(tau=0, rg=0, ri=0, ls=0, cpg=0, gds=0)])
def test_small_signal_subcircuit_gives_the_same_s_parameters_in_ngspice(fet, tmp_path):
    s, _ = in_ngspice(tmp_path, small_signal_subcircuit("fet", fet))
    assert np.abs(s - fet.s_parameters(FREQUENCIES)).max() < 1e-8


@pytest.mark.parametrize(
    ("vgs", "vds"), [(-0.5, 3), (0, 0.3), (-3, 2), (0.85, 2), (-1, 24)],
    ids=["saturated", "knee", "pinched off", "gate conducts", "breakdown"],
)  # fmt: skip
def test_materka_subcircuit_gives_the_same_bias_and_s_parameters_in_ngspice(vgs, vds, tmp_path):
    s, current = in_ngspice(tmp_path, materka_subcircuit("fet", MESFET), vgs, vds)
    bias = MESFET.bias(np.array(float(vgs)), np.array(float(vds)))
    assert current == pytest.approx(bias.drain_current, rel=1e-6, abs=1e-10)
    assert np.abs(s - MESFET.s_parameters(bias, FREQUENCIES)).max() < 1e-6


@given(st.floats(-2.5, 1.2), st.floats(0, 12))
def test_the_bias_point_obeys_kirchhoffs_law_whatever_else_is_in_its_batch(vgs, vds):
    alone = MESFET.bias(np.array([vgs]), np.array([vds]))
    source = MESFET.RS * (alone.gate_current + alone.drain_current)
    assert alone.vgs + MESFET.RG * alone.gate_current + source == pytest.approx(vgs, abs=1e-9)
    assert alone.vds + MESFET.RD * alone.drain_current + source == pytest.approx(vds, abs=1e-9)
    assert MESFET.bias(np.array([vgs, 1.0]), np.array([vds, 0.1])).ids[0] == alone.ids[0]


def test_negative_leads_take_leads_off():
    s = 2j * np.pi * FREQUENCIES
    outer = Admittances.of(PHEMT._replace(cpg=0, cpd=0).s_parameters(FREQUENCIES))
    np.testing.assert_allclose(outer.with_leads(*(-z for z in PHEMT.leads(s))), PHEMT.intrinsic(s), rtol=1e-9)


def test_the_direct_estimate_is_near_the_truth():
    start = estimate_small_signal(FREQUENCIES, PHEMT.s_parameters(FREQUENCIES)).starts[0]
    assert (start.gm, start.cgs, start.cgd) == pytest.approx((PHEMT.gm, PHEMT.cgs, PHEMT.cgd), rel=0.2, abs=0)
