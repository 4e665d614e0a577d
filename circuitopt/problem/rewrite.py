"""Write a design: the user's model with the new values, and a copy of the problem file that points at it."""

from __future__ import annotations

import os
from collections.abc import MutableMapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from circuitopt.datafiles.toml_edits import edited_toml
from circuitopt.overwriting import is_among
from circuitopt.problem.definition import path_in
from circuitopt.problem.setup import Setup
from circuitopt.textfiles import write_file


def write_design(setup: Setup, values: np.ndarray, folder: Path) -> dict[str, Path]:
    """Kind -> path. The problem's copy lets `simulate`, `yield` or another `design` go on from this one."""
    files = setup.model.write(setup.space.named(values), folder)
    source = setup.problem.origin.file
    if source is not None and "netlist" in files:
        # A multiplexer is written as the problem file itself.
        is_whole = "problem" in files
        target = files["problem"] if is_whole else _free_path(setup, source.name, files["netlist"])
        edit = partial(_repoint, setup, files["netlist"])
        write_file(target, edited_toml(target if is_whole else source, edit))
        files["problem"] = target
    return files


def _free_path(setup: Setup, name: str, netlist: Path) -> Path:
    target = netlist.parent / name
    while is_among(target, [*setup.inputs, netlist]):
        target = target.with_stem(f"{target.stem}-designed")
    return target


def _repoint(setup: Setup, netlist: Path, document: MutableMapping[str, Any]) -> None:
    for key in list(document):
        if key.lower() == "netlist":
            document[key] = netlist.name
        elif key.lower() == "statistics":
            document[key] = Path(
                os.path.relpath(path_in(setup.problem, "statistics"), netlist.parent)
            ).as_posix()
        elif key.lower() == "variables":
            _drop_starts(document[key])


def _drop_starts(table: Any) -> None:
    """A `start` would hide the designed value."""
    for key, value in list(table.items()) if isinstance(table, MutableMapping) else ():
        if key.lower() == "start" and not isinstance(value, MutableMapping):
            del table[key]
        else:
            _drop_starts(value)
