import pytest

import circuitopt as co


def test_a_formula_of_values_needs_no_choice_of_analysis(tmp_path):
    netlist = tmp_path / "rc.cir"
    netlist.write_text("rc\nV1 in 0 1 ac 1\nR1 in out 1k\nC1 out 0 1u\n.op\n.ac dec 5 1 1k\n.end\n")
    result = co.simulate(co.Problem(netlist, specs=[co.Spec("R1 * C1", max="2m")]))
    assert result.specs.worst[0] == pytest.approx(1e-3)
    with pytest.raises(co.InputError, match="Say which"):
        co.simulate(co.Problem(netlist, specs=[co.Spec("R1 * mag(v(out))", max=1)]))
