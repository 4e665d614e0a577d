import pytest
from pytest import approx

from tests.netlist.decks import DIVIDER, LTSPICE, read, refusal, voltage, warned


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("R3 a b 1k", "Nodes 'a' and 'b' have no path to ground"),
        ("I1 0 a 1m", "Node 'a' has no path to ground"),
        ("E1 a 0 ouy 0 2", "Node 'ouy' has no path to ground"),
        ("V2 in 0 1", "loop of voltage sources: V1 and V2, through nodes in and 0"),
        ("V2 out out 1", "loop of voltage sources: V2"),
        ("r1 out 0 1", "already defined on line 3"),
        ("X1 out part\n.subckt part a b\n.ends", "connects 1 node, but part has 2 pins: a and b"),
        ("X1 out prat\n.subckt part a\n.ends", "'prat' is not defined. Did you mean 'part'?"),
        ("Q1 in out bjt\n.model bjt npn", "3 nodes and a model"),
        ("M1 in out 0 n\n.model n nmos", "takes 4"),
        ("M1 in out 0 0 0 n\n.model n nmos", "has 5 nodes, but takes 4"),
        ("D1 in out 0 d\n.model d d", "takes 2: anode and cathode"),
        ("R3 in 0 out 1k", "one too many"),
        ("M1 in out 0 0 bjt\n.model bjt npn", "bjt is of kind npn"),
        ("F1 out 0 V2 1", "there is none named 'v2'. Did you mean 'V1'?"),
        ("K1 L1 R1 1\nL1 out 0 1", "needs an inductor"),
        ("B1 a 0 V=v(ouy)", "reads the node 'ouy', which does not exist. Did you mean 'out'?"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(lines, words):
    error = refusal(DIVIDER + lines)
    assert words in error.message
    assert error.line == 5


def test_a_circuit_needs_ground():
    assert "ground" in refusal("V1 a b 1\nR1 a b 1").message


def test_a_subcircuit_cannot_contain_itself():
    assert "a → b → a" in refusal("X1 a\n.subckt a\nX1 b\n.ends\n.subckt b\nX1 a\n.ends").message


def test_a_node_between_capacitors_runs_with_a_warning():
    model = read("V1 in 0 ac 1\nC1 in out 1n\nC2 out 0 3n")
    assert voltage(model, line="ac lin 1 1k 1k") == approx(0.25)
    assert warned(model, "Node 'out' has no DC path")


def test_a_misspelt_node_is_pointed_out():
    assert warned(read(f"{DIVIDER}R3 ouy 0 1k"), "Node 'ouy' has only one connection")


@pytest.mark.parametrize("engine", ["native", "ngspice"])
def test_unconnected_pins_are_harmless(engine):
    model = read(
        f"{DIVIDER}R3 out NC_01 1k\nR4 NC_02 NC_03 1k\nE1 a 0 NC_04 0 2\nC1 out NC_05 1n", LTSPICE, engine
    )
    assert voltage(model) == approx(1.5)


def test_an_isolated_winding_is_tied_to_ground():
    model = read("V1 in 0 ac 1\nR1 in p 1m\nL1 p 0 1\nL2 a b 4\nK1 L1 L2 1\nR2 a b 1meg\nE1 out 0 a b 1")
    assert abs(voltage(model, line="ac lin 1 1k 1k")) == approx(2, rel=1e-6)
    assert warned(model, "1 GΩ ties it")


def test_an_inductor_across_a_source_gets_ltspices_milliohm_only_there():
    lines = "V1 in 0 1m\nL1 in 0 1m\nH1 out 0 V1 -1"
    assert voltage(read(lines, LTSPICE)) == approx(1)
    assert warned(read(lines), "inductors short this loop: V1 and L1")
