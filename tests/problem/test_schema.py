import json
import tomllib
from importlib.resources import files

import jsonschema
import pytest

import circuitopt as co
from circuitopt.problem.definition import keys_of
from circuitopt.problem.preferred import SERIES
from circuitopt.solvers.methods import METHODS
from circuitopt.solvers.norms import NORMS

SCHEMA = json.loads((files("circuitopt.problem") / "problem.schema.json").read_text(encoding="utf-8"))


def test_the_schema_has_exactly_the_keys_that_are_read():
    variable = SCHEMA["definitions"]["variable"]["anyOf"][0]["properties"]
    assert set(SCHEMA["properties"]) == set(keys_of(co.Problem))
    assert set(SCHEMA["definitions"]["spec"]["properties"]) == set(keys_of(co.Spec))
    assert {"name", *variable} == set(keys_of(co.Variable))
    assert set(variable["series"]["enum"]) == set(SERIES)
    assert set(SCHEMA["properties"]["stages"]["items"]["properties"]["method"]["enum"]) == {*METHODS, *NORMS}


def test_every_example_is_valid_and_a_slip_is_not(circuits):
    examples = sorted(circuits.glob("*/*.toml"))
    assert len(examples) > 5
    for path in examples:
        jsonschema.validate(tomllib.loads(path.read_text(encoding="utf-8")), SCHEMA)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate({"variables": {"R1": {"min": 1, "mxa": 2}}}, SCHEMA)
