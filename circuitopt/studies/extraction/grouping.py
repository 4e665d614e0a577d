"""Which files there are, the device that each belongs to, and the conditions it was measured at."""

from __future__ import annotations

import glob
import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from circuitopt.datafiles.cells import Cell, Column, Row, Table
from circuitopt.errors import FilePath, InputError, located, suggestion
from circuitopt.units import parse_quantity

_FILE_COLUMNS = ("file", "filename", "file name", "file_name", "path")
_DEVICE_COLUMNS = ("device", "dut", "die", "sample")
_PATTERN_PART = re.compile(r"(\{[^{}]*\}|[*?])")
_NUMBER_IN_NAME = r"(?:[-+mn]|neg)?\d*[.pv]?\d+[a-zµ]{0,3}?"


@dataclass(frozen=True)
class Entry:
    """One file. `conditions`, by lower-case name, are cells of the manifest or parts of the file's name."""

    path: Path
    device: str
    conditions: Mapping[str, Cell | str] = field(default_factory=dict)

    def condition(self, *names: str) -> float | None:
        """In SI, the first of these that the file has."""
        for name in names:
            given = self.conditions.get(name.lower())
            if isinstance(given, str):
                with located(self.path, subject=f"{name} in the file's name"):
                    return _number_in_name(given)
            if given is not None and not given.blank:
                return given.value
        return None


@dataclass(frozen=True)
class Skipped:
    """A file that could not be read, or a device that could not be fitted."""

    device: str
    file: Path | None
    line: int | None
    cause: str

    @classmethod
    def because(cls, error: InputError, entry: Entry) -> Skipped:
        file = entry.path if error.file is None else Path(error.file)
        return cls(entry.device, file, error.line, error.message)


def expand(given: Iterable[FilePath], is_data: Callable[[Path], bool]) -> list[Path]:
    """Each file once. A folder stands for the data files in it, and a glob for what it matches."""
    paths: dict[str, Path] = {}
    for text in (str(os.fspath(each)) for each in given):
        named = Path(text).expanduser()
        is_glob = not os.path.lexists(named) and any(wildcard in text for wildcard in "*?[")
        matches = _in_order(map(Path, glob.glob(str(named), recursive=True))) if is_glob else [named]  # noqa: PTH207
        if not matches:
            raise InputError(f"No file matches '{text}'. Check the folder and the ending.")
        for match in matches:
            for path in _data_files(match, is_data) if os.path.isdir(match) else [match]:  # noqa: PTH112
                paths.setdefault(os.path.realpath(path), path)
    return list(paths.values())


def _data_files(folder: Path, is_data: Callable[[Path], bool]) -> list[Path]:
    for depth in ("*", "*/*"):
        found = [path for path in folder.glob(depth) if not path.name.startswith((".", "~$"))]
        if files := [path for path in found if is_data(path) and path.parent.suffix != ".out"]:
            return _in_order(files)
    raise InputError("This folder holds no file that the model can be fitted to. Name the files.", folder)


def _in_order(paths: Iterable[Path]) -> list[Path]:
    """Die 2 comes before die 10."""
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda run: run[0].zfill(20), str(path)))


def by_stem(paths: Sequence[Path]) -> list[Entry]:
    """Equal stems in different folders are different devices, told apart by those folders."""
    folders: dict[str, set[Path]] = defaultdict(set)
    for path in paths:
        folders[path.stem].add(path.absolute().parent)
    entries = []
    for path in paths:
        named = path.absolute().relative_to(os.path.commonpath(list(folders[path.stem])))
        entries.append(Entry(path, (named.parent / path.stem).as_posix()))
    return entries


def by_pattern(paths: Sequence[Path], pattern: str) -> tuple[list[Entry], list[Skipped]]:
    """`{device}` names the device, any other `{name}` is a number, and `*` and `?` are wildcards."""
    expression, names = _compiled(pattern)
    entries, skipped = [], []
    for plain in by_stem(paths):
        whole = plain.path.absolute()
        texts = (whole.as_posix(), (whole.parent / whole.stem).as_posix())
        if match := next(filter(None, map(expression.search, texts)), None):
            fields = dict(zip(names, match.groups(), strict=True))
            entries.append(Entry(plain.path, fields.pop("device", plain.device), fields))
        else:
            cause = f"The name does not match '{pattern}', where every field but {{device}} is a number."
            skipped.append(Skipped(plain.device, plain.path, None, cause))
    return entries, skipped


def _compiled(pattern: str) -> tuple[re.Pattern[str], list[str]]:
    parts, names = [], []
    for part in _PATTERN_PART.split(pattern.replace("\\", "/")):
        if part.startswith("{") and part.endswith("}"):
            names.append(part[1:-1].strip().lower())
            parts.append("([^/]+)" if names[-1] == "device" else f"({_NUMBER_IN_NAME})")
        else:
            parts.append({"*": "[^/]*", "?": "[^/]"}.get(part, re.escape(part)))
    if not names or not all(names) or len(set(names)) < len(names):
        raise InputError(
            f"The pattern '{pattern}' needs fields in braces, each named once, "
            "such as '{device}_vg{vgs}_vd{vds}.s2p'."
        )
    return re.compile(f"/{''.join(parts)}$", re.IGNORECASE), names


def _number_in_name(text: str) -> float:
    """File names spell −0.5 as `m0p5`, and 5.0 V as `5V0`."""
    signed = re.sub(r"^(neg|m|n)", "-", text, flags=re.IGNORECASE)
    return parse_quantity(re.sub(r"(?<=\d)[pPvV](?=\d)", ".", signed))


def by_manifest(paths: Sequence[Path], manifest: Table) -> tuple[list[Entry], list[Skipped]]:
    """The manifest's files that are among `paths`, or all of them if there are no `paths`."""
    files = manifest.find(*_FILE_COLUMNS)
    if files is None:
        hint = suggestion("file", (column.name for column in manifest.columns))
        message = f"The manifest needs a column 'file', beside 'device' and the conditions.{hint}"
        raise InputError(message, manifest.path, manifest.header_line)
    devices = manifest.find(*_DEVICE_COLUMNS)
    listed, skipped = [], []
    for row in manifest.rows:
        lacking = next((column.name for column in (files, devices) if column and not row[column].text), None)
        if row.fault or lacking:
            skipped.append(Skipped("", manifest.path, row.line, row.fault or f"The row names no {lacking}."))
        else:
            listed.append(_listed(row, files, devices, manifest))
    if not paths:
        return listed, skipped
    entries, unlisted = _among(listed, paths)
    own = os.path.realpath(manifest.path or "")
    strays = by_stem([path for path in unlisted if os.path.realpath(path) != own])
    return entries, skipped + [Skipped(e.device, e.path, None, "It is not in the manifest.") for e in strays]


def _listed(row: Row, files: Column, devices: Column | None, manifest: Table) -> Entry:
    folder = manifest.path.parent if manifest.path else Path()
    path = folder / row[files].text.replace("\\", "/")
    device = row[devices].text if devices else path.stem
    return Entry(path, device, {column.name.lower(): row[column] for column in manifest.columns})


def _among(listed: Sequence[Entry], paths: Sequence[Path]) -> tuple[list[Entry], list[Path]]:
    """A listed file that is not where the manifest says may be among the given ones, by its name alone.

    If it is nowhere, it stays, so that it is reported as missing.
    """
    given = {os.path.realpath(path): path for path in paths}
    named: dict[str, list[Path]] = defaultdict(list)
    for path in paths:
        named[path.name.lower()].append(path)
    entries = []
    for entry in listed:
        namesakes = named[entry.path.name.lower()]
        if as_given := given.get(os.path.realpath(entry.path)):
            entries.append(replace(entry, path=as_given))
        elif not os.path.lexists(entry.path):
            entries.append(replace(entry, path=namesakes[0]) if len(namesakes) == 1 else entry)
    used = {entry.path for entry in entries}
    return entries, [path for path in paths if path not in used]
