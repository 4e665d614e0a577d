"""Any other simulator, as a program that reads a JSON object of values and prints one of responses."""

from __future__ import annotations

import json
import math
import os
import re
import shutil
import signal
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from circuitopt.errors import InputError, SimulatorError, suggestion
from circuitopt.models.interface import Batch, Failure, Probe, Request, Simulated, Trace
from circuitopt.models.processes import Ended, run_program
from circuitopt.netlist.analysis import Analysis, parse_analysis
from circuitopt.textfiles import read_bytes, write_file

_SWEEP = "sweep"
_LARGEST_CARRIED_FILE = 16 * 2**20
_LINES_SHOWN = 8
_CHARACTERS_SHOWN = 800
_NAMES_SHOWN = 20
_SOURCES = (
    ".py", ".sh", ".m", ".jl", ".pl", ".r", ".tcl", ".ocn", ".js", ".toml", ".yaml",
    ".cir", ".ckt", ".net", ".sp", ".spi", ".spice", ".scs", ".lib", ".inc", ".mod", ".va",
)  # fmt: skip
_OPTION = re.compile(r"--?[\w-]+=")


class _Word(NamedTuple):
    """One word of the command: `text`, and then the `file` that it names, if it names one."""

    text: str
    file: Path | None = None


@dataclass(frozen=True)
class CommandModel:
    """`run` is a program and its arguments, whose files are looked for in `folder`."""

    run: Sequence[str]
    folder: Path
    timeout: float | None = None
    values: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(self.run, str) or not self.run or not self.run[0].strip() or "\0" in "".join(self.run):
            raise InputError('\'run\' lists a program and its arguments, like ["python3", "simulate.py"].')

    @property
    def warnings(self) -> Sequence[str]:
        return ()

    @property
    def files(self) -> Sequence[Path]:
        """Its programs, scripts and netlists. Any other file that it names may be one that it writes."""
        return [
            path
            for path in self._named_files()
            if path.suffix.lower() in _SOURCES or os.access(path, os.X_OK)
        ]

    @property
    def analyses(self) -> Mapping[str, Analysis]:
        return {"op": Analysis("op")}

    def find(self, pattern: str) -> list[str]:
        if pattern.strip() and not re.search(r"[*?]", pattern):
            return [pattern]
        if found := [name for name in self.values if fnmatchcase(name.lower(), pattern.lower())]:
            return found
        raise InputError(f"'{pattern}' matches nothing: a [command] has no list of names. Name each in full.")

    def value(self, name: str) -> float | None:
        return next((value for key, value in self.values.items() if key.lower() == name.lower()), None)

    def unit(self, name: str) -> str:
        return ""

    def with_values(self, values: Mapping[str, float], section: str | None = None) -> CommandModel:
        if section is not None:
            raise InputError("A [command] has no library sections. Give the program a number to choose by.")
        return replace(self, values=_merged(self.values, values))

    def analysis(self, line: str) -> Analysis:
        return parse_analysis(line)

    def check(self, probe: Probe, analysis: Analysis) -> None:
        if probe.kind != "name":
            written = f"{probe.kind}({','.join(probe.names)})"
            raise InputError(f"A [command] has no {written}. Use a name from the JSON object that it prints.")

    def notable_measures(self, analysis: Analysis) -> list[str]:
        return []

    def prepare(self, names: Sequence[str], requests: Sequence[Request]) -> CommandSimulator:
        carried = {
            path: read_bytes(path)
            for path in self._named_files()
            if path.stat().st_size <= _LARGEST_CARRIED_FILE
        }
        return CommandSimulator(self._words(), carried, self.timeout, self.values, names, requests)

    def write(self, values: Mapping[str, float], folder: Path) -> dict[str, Path]:
        path = folder / "values.json"
        if path.resolve() in {each.resolve() for each in self._named_files()}:
            raise InputError("The result would overwrite this input. Choose another folder with --out.", path)
        write_file(path, json.dumps(_merged(self.values, values), indent=2) + "\n")
        return {"values": path}

    def _named_files(self) -> list[Path]:
        named = dict.fromkeys(word.file for word in self._words() if word.file)
        return [path for path in named if path.is_relative_to(self.folder.absolute()) and _is_file(path)]

    def _words(self) -> list[_Word]:
        """The program runs in a folder of its own, so every file that a word names gets its whole path."""
        program, *arguments = self.run
        beside = self.folder.absolute() / (Path(program).expanduser() if program[:2] == "~/" else program)
        local = _is_file(beside) and (os.access(beside, os.X_OK) or not shutil.which(program))
        first = _Word("", beside) if local or os.sep in program else _Word(program)
        return [first, *map(self._argument, arguments)]

    def _argument(self, text: str) -> _Word:
        option = found.group() if (found := _OPTION.match(text)) else ""
        name = text.removeprefix(option)
        path = self.folder.absolute() / name
        # A bare word such as `run` is more likely a subcommand than the folder of that name.
        names_one = _is_file(path) or (os.sep in name and os.access(path, os.F_OK))
        return _Word(option, path) if names_one else _Word(text)


def _is_file(path: Path) -> bool:
    # `is_file` alone raises for a word too long to be a name, such as a whole script after `-c`.
    return os.access(path, os.F_OK) and path.is_file()


def _merged(earlier: Mapping[str, float], later: Mapping[str, float]) -> dict[str, float]:
    """Where two names differ only in case, the later one's spelling and value hold."""
    pairs = {name.lower(): (name, float(value)) for name, value in (*earlier.items(), *later.items())}
    return dict(pairs.values())


class _BadOutput(Exception):
    pass


@dataclass(frozen=True, eq=False)
class CommandSimulator:
    """`carried` holds the command's files, for a machine that does not have them."""

    words: Sequence[_Word]
    carried: Mapping[Path, bytes]
    timeout: float | None
    fixed: Mapping[str, float]
    names: Sequence[str]
    requests: Sequence[Request]

    @property
    def engine(self) -> str:
        return "command"

    @property
    def exact(self) -> bool:
        return False

    @property
    def cheap(self) -> bool:
        return False

    def run(self, values: np.ndarray, derivatives: bool = False) -> Batch:
        simulated, failed = [], {}
        for row, numbers in enumerate(values):
            given = _merged(self.fixed, dict(zip(self.names, numbers, strict=True)))
            try:
                responses = _responses(self._call(given), self.timeout)
                traces = [_trace(request, responses, given) for request in self.requests]
            except _BadOutput as error:
                failed[row] = Failure(str(error))
            else:
                simulated.append(Simulated([row], traces))
        return Batch(simulated, failed)

    def _call(self, given: Mapping[str, float]) -> Ended:
        program = str(self.words[0].file or self.words[0].text)
        try:
            with TemporaryDirectory(prefix="circuitopt-", ignore_cleanup_errors=True) as name:
                folder = Path(name)
                words = [text + (self._place(file, folder) if file else "") for text, file in self.words]
                return run_program(words, json.dumps(given).encode() + b"\n", folder, self.timeout)
        except OSError as error:
            raise SimulatorError(
                f"The program '{program}' cannot be started: {error.strerror}.{_remedy(program, error)}"
            ) from None

    def _place(self, file: Path, folder: Path) -> str:
        if file not in self.carried or file.exists():
            return str(file)
        # Copies keep their places relative to each other, so that a script finds the files beside it.
        copy = folder / file.relative_to(os.path.commonpath([each.parent for each in self.carried]))
        copy.parent.mkdir(parents=True, exist_ok=True)
        copy.write_bytes(self.carried[file])
        copy.chmod(0o700)
        return str(copy)


def _remedy(program: str, error: OSError) -> str:
    if error.filename != program:
        return ""
    if Path(program).is_file():
        return ' Make it executable, with a #! line, or name its interpreter first: ["python3", "script.py"].'
    if " " in program:
        return " No shell is used: give the program and each argument as separate strings."
    return " Install it, or give its path."


def _responses(ended: Ended, timeout: float | None) -> dict[str, object]:
    """The JSON object that ends the output. A banner may come before it."""
    output = ended.output.decode("utf-8-sig", errors="replace")
    errors = _last_words(ended.errors.decode(errors="replace"))
    if ended.code != 0:
        said = errors or _last_words(output)
        raise _BadOutput(f"The program {_fate(ended.code, timeout)}" + (f": {said}" if said else "."))
    starts = [found.start() for found in re.finditer(r"^[ \t]*\{", output, re.MULTILINE)]
    for start in starts:
        try:
            return json.loads(output[start:], parse_int=float)
        except (ValueError, RecursionError):
            continue
    printed = f"printed this instead: {_last_words(output)}" if output.strip() else "printed nothing."
    raise _BadOutput(f"The program must print a JSON object of responses, but {printed} {errors}".strip())


def _fate(code: int | None, timeout: float | None) -> str:
    if code is None:
        return f"timed out after {timeout:g} s (see --timeout)"
    return f"ended with exit code {code}" if code > 0 else f"was killed ({signal.strsignal(-code)})"


def _last_words(text: str) -> str:
    lines = [line.strip() for line in text[-100 * _CHARACTERS_SHOWN :].splitlines() if line.strip()]
    words = "".join(each if each.isprintable() else " " for each in " | ".join(lines[-_LINES_SHOWN:]))
    return words if len(words) <= _CHARACTERS_SHOWN else "…" + words[-_CHARACTERS_SHOWN:]


def _trace(request: Request, responses: Mapping[str, object], given: Mapping[str, float]) -> Trace:
    signals = {probe: _signal(probe.names[0], responses, given) for probe in request.probes}
    lengths = {probe.names[0]: each.shape[1] for probe, each in signals.items() if each.ndim == 2}
    if request.analysis.kind == "op":
        return Trace(np.arange(float(max(lengths.values(), default=1))), signals)
    sweep = _signal(_SWEEP, responses, {})[0]
    if sweep.ndim != 1 or (np.diff(sweep) <= 0).any():
        raise _BadOutput(f"The program's '{_SWEEP}' must be a list of ascending points.")
    for name, length in lengths.items():
        if length != len(sweep):
            raise _BadOutput(f"The program's '{name}' has {length} values, but its '{_SWEEP}' {len(sweep)}.")
    return Trace(sweep, signals)


def _signal(name: str, responses: Mapping[str, object], given: Mapping[str, float]) -> np.ndarray:
    """A response, or else a value that the program was given, as one row."""
    known = {**given, **responses}
    spellings = (key for key in (*responses, *given) if key.lower() == name.lower())
    key = name if name in responses else next(spellings, None)
    if key is None:
        came = ", ".join(list(responses)[:_NAMES_SHOWN]) + ", …" * (len(responses) > _NAMES_SHOWN)
        hint = suggestion(name, responses)
        close = hint if hint.endswith("?") else ""
        raise _BadOutput(f"The program gave no '{name}'. It gave: {came or 'an empty object'}.{close}")
    value = known[key]
    numbers = value if isinstance(value, list) else [value]
    if not numbers or not all(isinstance(each, float | bool) and math.isfinite(each) for each in numbers):
        shown = _last_words(json.dumps(value))
        raise _BadOutput(f"The program's '{key}' must be a finite number or a list of them, not {shown}.")
    return np.array([value], float)
