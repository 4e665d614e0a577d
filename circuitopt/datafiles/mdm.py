"""IC-CAP measured data (.mdm) as one flat table.

The header declares the inputs and their sweeps. Each BEGIN_DB … END_DB block then holds the innermost
sweep, under a `#` line of column names, with the other inputs' values on ICCAP_VAR lines. Those, and the
header's constants and numeric ICCAP_VALUES, become columns beside the measured ones.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from circuitopt.datafiles.cells import Column, Row, Table
from circuitopt.datafiles.delimited import Record, split_lines
from circuitopt.datafiles.numbers import Notation, infer_notation, looks_numeric
from circuitopt.errors import InputError, with_place

_SWEEPS = ("CON", "LIN", "LOG", "LIST", "SEG", "SYNC", "LSYNC", "AC", "HB", "EXP", "PULSE", "PWL", "SIN")


@dataclass
class _Header:
    constants: dict[str, str] = field(default_factory=dict)
    sweep_points: list[float] = field(default_factory=list)  # NaN where the header does not say


def is_mdm(text: str) -> bool:
    return re.search(r"(?im)^[ \t]*BEGIN_(HEADER|DB)\b", text[:100_000].replace("\r", "\n")) is not None


def parse_mdm(text: str, path: Path) -> Table:
    lines = [line.partition("!")[0].split() for line in split_lines(text)]
    records = iter([Record(number, words) for number, words in enumerate(lines, start=1) if words])
    header = _Header()
    points: list[tuple[int, dict[str, str]]] = []
    for record in records:
        keyword = record.cells[0].upper()
        if keyword == "BEGIN_HEADER":
            header = _read_header(_section(record, records, path))
        elif keyword == "BEGIN_DB":
            points.extend(_read_block(_section(record, records, path), path))
        elif points and looks_numeric(keyword):
            raise InputError("This data is outside any block. Is a BEGIN_DB missing?", path, record.line)
    if not points:
        raise InputError("The file holds no data between BEGIN_DB and END_DB. Export it again.", path)
    return _flat_table(header, points, path)


def _section(opening: Record, records: Iterator[Record], path: Path) -> list[Record]:
    closing = opening.cells[0].upper().replace("BEGIN", "END")
    inside: list[Record] = []
    for record in records:
        if record.cells[0].upper() == closing:
            return inside
        if record.cells[0].upper().startswith("BEGIN_"):
            break
        inside.append(record)
    raise InputError(
        f"This block has no {closing}: the file is cut short. Export it again.", path, opening.line
    )


def _read_header(records: Sequence[Record]) -> _Header:
    header, part = _Header(), ""
    for _, (name, *words), _ in records:
        if not words and name.upper().startswith(("ICCAP_", "USER_")):
            part = name.upper()
        elif part.endswith("_INPUTS"):
            _read_input(name, words, header)
        elif part == "ICCAP_VALUES" and len(words) == 1 and looks_numeric(words[0].strip('"')):
            header.constants[name] = words[0].strip('"')
    return header


def _read_input(name: str, words: Sequence[str], header: _Header) -> None:
    # From the end, since a node may have the name of a sweep.
    at = next((i for i in reversed(range(len(words))) if words[i].upper() in _SWEEPS), None)
    sweep, settings = ("", words) if at is None else (words[at].upper(), words[at + 1 :])
    if sweep == "CON" and settings:
        header.constants[name] = settings[0]
    elif sweep not in ("SYNC", "LSYNC"):
        # LIN: order, start, stop, points, step. LIST: order, points, values.
        count = "".join({"LIN": settings[3:4], "LIST": settings[1:2]}.get(sweep, []))
        header.sweep_points.append(float(count) if count.isdecimal() else math.nan)


def _read_block(records: Sequence[Record], path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    outer: dict[str, str] = {}
    names: list[str] = []
    for line, words, _ in records:
        if words[0].upper() in ("ICCAP_VAR", "USER_VAR"):
            if len(words) != 3:
                raise InputError(f"{words[0]} needs a name and one value.", path, line)
            outer[words[1]] = words[2]
        elif words[0].startswith("#"):
            names = " ".join(words).removeprefix("#").split()
            if len({name.casefold() for name in names}) < len(names):
                raise InputError("Two columns have the same name. Rename one.", path, line)
        elif len(words) == len(names):
            yield line, outer | dict(zip(names, words, strict=True))
        else:
            message = (
                f"This row has {len(words)} values, but the '#' line above it names {len(names)} columns."
            )
            raise InputError(f"{message} Repair or remove the row.", path, line)


def _flat_table(header: _Header, points: Sequence[tuple[int, dict[str, str]]], path: Path) -> Table:
    spellings: dict[str, str] = {}
    for name in (*(name for _, point in points for name in point), *header.constants):
        spellings.setdefault(name.casefold(), name)
    rows = []
    for line, point in points:
        texts = {name.casefold(): text for name, text in (header.constants | point).items()}
        if absent := [name for key, name in spellings.items() if key not in texts]:
            raise InputError(f"This block has no {absent[0]}, unlike the others. Add it.", path, line)
        rows.append(Row(path, line, tuple(texts[key] for key in spellings)))
    notation = infer_notation((text for row in rows for text in row.texts), Notation())
    columns = tuple(Column(i, name, name, "", notation) for i, name in enumerate(spellings.values()))
    declared = math.prod(header.sweep_points)
    warnings = []
    if header.sweep_points and math.isfinite(declared) and declared != len(rows):
        message = f"The header declares {declared:.0f} points, but the file holds {len(rows)}."
        warnings.append(with_place(message, path))
    return Table(path, None, columns, tuple(rows), tuple(warnings))
