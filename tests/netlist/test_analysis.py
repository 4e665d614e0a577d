import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from circuitopt.errors import InputError
from circuitopt.netlist.analysis import Analysis, parse_analysis
from tests.models.ngspice.running import plain

RC = "V1 in 0 dc 1 ac 1\nR1 in out 1k\nC1 out 0 1u"
LINES = {
    ".OP": "op",
    ".AC DEC 10 1Hz 1MEG": "ac dec 10 1 1000000",
    ".sp lin 3 1k 2k 1": "ac lin 3 1000 2000",
    ".ac list 5, 1k": "ac list 5 1000",
    ".tran 5m": "tran 5e-06 0.005",
    ".tran 0 5m 0 1u startup": "tran 1e-06 0.005 0 1e-06 uic",
    ".TRAN/OP 1n 1u 0.5u SKIPBP": "tran 1e-09 1e-06 5e-07 uic",
    ".tran 1n 1u START=0.5u": "tran 1e-09 1e-06 5e-07",
    ".dc temp -40 125 5": "dc temp -40 125 5",
    ".DC LIN V1 5 0 1": "dc V1 5 0 -1",
    ".DC DEC PARAM load 1 100 2": "dc dec load 1 100 2",
    ".dc V1 list 3 1 2 V2 4 5 1": "dc V1 list 3 1 2 V2 4 4 1",
    ".noise V (a, b) V1 oct 2 1 8 1": "noise v(a,b) V1 oct 2 1 8",
}


@pytest.mark.parametrize(("given_line", "line"), LINES.items())
def test_each_dialects_lines_read_and_read_back(given_line, line):
    analysis = parse_analysis(given_line)
    assert analysis.line == line
    assert {parse_analysis(line)} == {analysis}


def test_assumptions_are_noted():
    assert not parse_analysis("tran 1u 1m uic").notes
    assert "no time step" in parse_analysis("tran 1m").notes[0]
    assert "ramp" in parse_analysis("tran 1u 1m startup").notes[0]
    assert "first value only, 2" in parse_analysis("dc v1 0 1 1 v2 2 3 1").notes[0]


def test_values_may_be_expressions():
    values = {"10": 10.0, "{ top / 10 }": 1.0, "'2 * top'": 20.0}
    assert parse_analysis(".ac dec 10 { top / 10 } '2 * top'", values.__getitem__).span == (1, 20)


@pytest.mark.parametrize(
    "line",
    ["ac dec 10 1 1k", "ac dec 3 1 99.9", "ac dec 7 3.3 41k", "ac oct 2 1 7", "ac oct 1 1 7.99",
     "ac lin 7 0 5", "dc v1 0 1 0.1", "dc v1 0 1 0.3", "dc v1 1 -1 -0.4", "noise v(out) v1 dec 3 1 50",
     "noise v(out) v1 dec 3 1 99.9"],
)  # fmt: skip
def test_the_grid_is_ngspices(line):
    theirs = plain(RC, line, "onoise_spectrum" if line.startswith("noise") else "v(out)")[0]
    assert_allclose(parse_analysis(line).grid(), np.sort(theirs), rtol=1e-12, atol=1e-15)


def test_points_are_merged_in_exactly_and_once():
    analysis = parse_analysis("ac dec 1 1 100")
    assert analysis.including([10 * (1 + 1e-12), 1]) is analysis
    assert list(analysis.including([30, 500, 30]).including([30, 3]).grid()) == [1, 3, 10, 30, 100, 500]
    assert list(Analysis.at_frequencies([5, 2, 5]).grid()) == [2, 5]
    for line in ("tran 1u 1m", "noise v(a) v1 dec 1 1 100", "op"):
        assert parse_analysis(line).including([3e-4]) == parse_analysis(line)


@pytest.mark.parametrize("line", ["ac dec 3 1 50", "ac oct 2 1 7", "ac lin 5 0 9", "dc v1 1 0 0.3"])
def test_a_refined_sweep_keeps_its_span_and_its_extra_points(line):
    coarse = parse_analysis(line)
    fine = coarse.including([np.pi / 4 * coarse.span[1]]).refined(4)
    assert fine.span == pytest.approx(coarse.span)
    assert len(fine.grid()) > 4 * (len(coarse.grid()) - 1) + 1
    assert np.pi / 4 * coarse.span[1] in fine.grid()


def test_a_refined_transient_has_a_shorter_longest_step():
    assert parse_analysis("tran 1m 5m").refined(4).line == "tran 0.001 0.005 0 2.5e-05"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("trann 1m", "Did you mean 'tran'"),
        ("", "not an analysis"),
        ("ac 10 1 1k", "dec, oct, lin or list"),
        ("ac dec 10 1k 1M", "meg is mega"),
        ("ac dec 10 0 1k", "above zero"),
        ("ac lin 0 1 2", "at least one point"),
        ("ac lin 1g 1 2", "over the limit"),
        ("ac dec 10 1 fmax", "'fmax' is not a number"),
        ("dc v1 0 1 0", "cannot be zero"),
        ("dc v1 0 1 1f", "over the limit"),
        ("tran 1f 1", "over the limit"),
        ("tran 1u 1m 2m", "after the start"),
        ("noise out v1 dec 1 1 10", "output voltage"),
        ("op; shell date", "not an analysis"),
        ("ac dec 1 1 10 `date`", "not understood"),
    ],
)
def test_bad_lines_say_what_is_wrong(line, message):
    with pytest.raises(InputError, match=message):
        parse_analysis(line)


WORDS = "dec oct lin list param uic v1 v(a) 0 1 -1 2.5 10 1k 1e-300 1e300 { '"


@given(st.sampled_from(list(LINES)), st.integers(1, 8), st.lists(st.sampled_from(WORDS.split()), max_size=2))
def test_a_mangled_line_is_read_or_refused(line, place, words):
    tokens = line.split()
    tokens[place : place + 1] = words
    try:
        analysis = parse_analysis(" ".join(tokens))
    except InputError:
        return
    assert analysis.span[0] <= analysis.span[1]
    assert parse_analysis(analysis.line).line == analysis.line
