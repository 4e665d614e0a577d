"""Write a design: the user's model with the new values, and a copy of the problem file that points at it."""

from __future__ import annotations

import os
from collections.abc import MutableMapping
from pathlib import Path
from typing import Any

import numpy as np

from circuitopt.problem.definition import path_in
from circuitopt.problem.setup import Setup
from circuitopt.textfiles import read_text, write_file


def write_design(setup: Setup, values: np.ndarray, folder: Path) -> dict[str, Path]:
    """Kind -> path. The problem's copy lets `simulate`, `yield` or another `design` go on from this one."""
    files = setup.model.write(setup.space.named(values), folder)
    source = setup.problem.origin.file
    if source is not None and "netlist" in files:
        files["problem"] = _problem_copy(setup, source, files["netlist"])
    return files


def _problem_copy(setup: Setup, source: Path, netlist: Path) -> Path:
    import tomlkit

    document = tomlkit.parse(read_text(source).text.replace("\xa0", " ").rstrip("\x1a"))
    for key in list(document):
        if key.lower() == "netlist":
            document[key] = netlist.name
        elif key.lower() == "statistics":
            document[key] = Path(
                os.path.relpath(path_in(setup.problem, "statistics"), netlist.parent)
            ).as_posix()
        elif key.lower() == "variables":
            _drop_starts(document[key])
    target = netlist.parent / source.name
    while any(target.exists() and target.samefile(each) for each in (*setup.inputs, netlist)):
        target = target.with_stem(f"{target.stem}-designed")
    write_file(target, tomlkit.dumps(document))
    return target


def _drop_starts(table: Any) -> None:
    """A `start` would hide the designed value."""
    for key, value in list(table.items()) if isinstance(table, MutableMapping) else ():
        if key.lower() == "start" and not isinstance(value, MutableMapping):
            del table[key]
        else:
            _drop_starts(value)
