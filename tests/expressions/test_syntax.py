import contextlib
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from circuitopt import limits
from circuitopt.errors import InputError
from circuitopt.expressions.evaluation import evaluate
from circuitopt.expressions.printing import to_spice
from circuitopt.expressions.syntax import parse
from circuitopt.expressions.tree import Call, Name, Number, Reading, names, readings, substitute

NOTHING = {}.__getitem__


@pytest.mark.parametrize(
    ("text", "kind", "nodes"),
    [
        ("v(+32)", "v", ("+32",)),
        ("V($N_0001)", "v", ("$n_0001",)),
        ("v(net-_r1-pad2_)", "v", ("net-_r1-pad2_",)),
        ("v(Net-(R1-Pad2),/in)", "v", ("net-(r1-pad2)", "/in")),
        ("v ( x1.out , 0 )", "v", ("x1.out", "0")),
        ("v(a b)", "v", ("a", "b")),
        ("v(007)", "v", ("007",)),
        ("I(Vdd)", "i", ("vdd",)),
        ("s(2,1)", "s", ("2", "1")),
        ("vdb(out)", "vdb", ("out",)),
    ],
)
def test_readings_hold_names_and_not_arithmetic(text, kind, nodes):
    assert readings(parse(f"2*{text}-1")) == (Reading(kind, nodes),)


def test_braces_and_quotes_are_parentheses():
    assert parse("{a+{b}}*'c-1'/\"d\"") == parse("(a+b)*(c-1)/d")


def test_keywords_are_told_from_comparisons():
    equal = Call("==", (Name("a"), Number(1)))
    assert parse("f(a==1, Within = 2%)") == Call("f", (equal,), (("within", Number(0.02)),))


def test_whole_names_are_substituted_at_once():
    expression = parse("Lc*Lcorner + x1.lc - v(lc)")
    assert names(expression) == ("lc", "lcorner", "x1.lc")
    swapped = substitute(expression, {"lc": Name("lcorner"), "lcorner": Name("lc")})
    assert swapped == parse("lcorner*lc + x1.lc - v(lc)")


@pytest.mark.parametrize(
    "text",
    ["", "1+", "(1", "(1}", "1)", "2 3", "a b", "f(1,)", "f(a=1,2)", "f(a=1,a=2)", "v(", "v()", "v(a,b,c)",
     "1?2", "1.2.3", "a=1", "1;2", "a[0]", "2**"],
)  # fmt: skip
def test_malformed_text_is_refused(text):
    with pytest.raises(InputError, match="cannot be read"):
        parse(text)


@pytest.mark.parametrize(
    ("before", "after"), [("(", ")"), ("abs(", ")"), ("-", ""), ("1?1:", ""), ("", "*x"), ("1+(", ")")]
)
def test_depth_is_limited(before, after):
    def nested(depth):
        return parse(before * depth + "x" + after * depth)

    deepest = nested(limits.EXPRESSION_DEPTH)
    assert pickle.loads(pickle.dumps(deepest)) == deepest
    assert evaluate(deepest, {"x": 1.0}.__getitem__) >= 1
    assert "x" in to_spice(deepest)
    for depth in (limits.EXPRESSION_DEPTH + 1, 5000):
        with pytest.raises(InputError, match=f"limit of {limits.EXPRESSION_DEPTH}"):
            nested(depth)


def test_a_long_sum_is_not_deep():
    terms = [(-1) ** (term % 3) * term for term in range(5000)]
    assert evaluate(parse("".join(f"{term:+}" for term in terms)), NOTHING) == sum(terms)


PIECES = [*"()+-*/^?:,{}'=<!&%. 10ax", "**", "v(", "max(", "table(", "gauss(", "1e", "4k7", "\n", "µ", "²"]


@settings(max_examples=400)
@given(st.one_of(st.text(max_size=20), st.lists(st.sampled_from(PIECES), max_size=12).map("".join)))
def test_any_text_gives_a_number_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert isinstance(evaluate(parse(text), lambda name: 2.0), float)


TREES = st.recursive(
    st.one_of(st.floats(-1e9, 1e9).map(Number), st.sampled_from([Name("a"), Reading("v", ("+5", "0"))])),
    lambda inner: st.one_of(
        st.builds(
            Call, st.sampled_from(["+", "-", "*", "/", "**", "<", "&&", "max"]), st.tuples(inner, inner)
        ),
        st.builds(Call, st.just("?:"), st.tuples(inner, inner, inner)),
    ),
    max_leaves=12,
)


@given(TREES)
def test_printed_trees_read_back(tree):
    assert parse(to_spice(tree)) == tree
