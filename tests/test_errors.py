import pickle

import pytest

from circuitopt.errors import InputError, located, suggestion


def test_the_innermost_place_is_kept():
    with pytest.raises(InputError) as raised, located("outer.toml", 1, "spec"), located("a.cir", 7, "R1"):
        raise InputError("No value.")
    assert str(raised.value) == "a.cir:7: R1: No value."


def test_an_error_keeps_its_place_between_processes():
    assert str(pickle.loads(pickle.dumps(InputError("No value.", "a.cir", 7)))) == "a.cir:7: No value."


def test_suggestions_are_spelled_as_the_user_did():
    assert suggestion("rlaod", ["C1", "Rload"]) == " Did you mean 'Rload'?"
    assert suggestion("zzz", ["C1"]) == " Choose from C1."
    assert suggestion("zzz", [f"R{n}" for n in range(100)]).count("R") == 8
    assert suggestion("zzz", []) == ""
