"""Touchstone 1 and 2 files as S-parameters at 50 Ω.

Every kind of data is a linear relation P·v = Q·i between the port voltages and currents. With the waves a and
b at the wanted reference R, v ∝ a + b and R·i ∝ a − b, so

    S = (Q/R + P)⁻¹ (Q/R − P).

This needs no impedance matrix on the way, so a through line or a series part converts as well as any other.
Version 1 stores Y, Z, H and G normalised to its reference resistance; version 2 stores them in SI units.
"""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from circuitopt.datafiles.touchstone_syntax import FREQUENCY_UNITS, Contents, scan
from circuitopt.errors import FilePath, InputError, located, with_place
from circuitopt.textfiles import read_text, write_file

REFERENCE = 50.0


@dataclass(frozen=True, eq=False)
class SParameters:
    """`s[k, i, j]` is S(i+1, j+1) at `frequencies[k]` in Hz, which ascend, referred to 50 Ω at every port.

    `noise` has a row per frequency: Hz, the least noise figure in dB, the magnitude and the angle in degrees
    of the best source reflection at 50 Ω, and the noise resistance in Ω.
    """

    frequencies: np.ndarray
    s: np.ndarray
    noise: np.ndarray | None = None
    comments: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def ports(self) -> int:
        return int(self.s.shape[1])

    @property
    def ports_look_swapped(self) -> bool:
        """Whether a two-port amplifies backwards, as a transistor does with its output on port 1."""
        if self.ports != 2:
            return False
        lower = np.abs(self.s[: (len(self.s) + 1) // 2])
        return bool(np.median(lower[:, 0, 1]) > max(2 * np.median(lower[:, 1, 0]), 0.1))

    def with_ports_swapped(self) -> SParameters:
        return replace(self, s=self.s[:, ::-1, ::-1], noise=None)


def is_touchstone(path: FilePath) -> bool:
    """By its name: `.s2p`, `.y2p`, `.ts` and the like."""
    return re.fullmatch(r"\.([syzhg]\d+p|snp|ts)", Path(path).suffix.lower()) is not None


def read_touchstone(path: FilePath) -> SParameters:
    path = Path(path)
    contents = scan(read_text(path).text, path)
    frequencies = np.array([point[0] for point in contents.points])
    with located(path), np.errstate(all="ignore"):
        frequencies *= FREQUENCY_UNITS[contents.unit]
        if not np.all((frequencies >= 0) & (frequencies < np.inf)):
            raise InputError("A frequency is negative or too large. Check the first number of each row.")
        s = _at_50_ohms(contents)
        noise = _noise(contents)
    notes = contents.warnings
    if np.any(np.diff(frequencies) <= 0):
        notes = [*notes, "Frequencies repeat or are out of order. All points are kept, in ascending order."]
    order = np.argsort(frequencies, kind="stable")
    warnings = tuple(with_place(note, path) for note in notes)
    return SParameters(frequencies[order], s[order], noise, tuple(contents.comments), warnings)


def _decoded(contents: Contents) -> np.ndarray:
    """The file's matrices, whatever they stand for.

    They go to scikit-rf labelled S, as it would scale version 1's Y, H and G as if they were impedances.
    """
    from skrf.io.touchstone import Touchstone

    stream = io.StringIO()
    stream.name = "checked.ts"
    stream.write(f"[Version] 2.0\n# Hz S {contents.form} R 50\n[Number of Ports] {contents.ports}\n")
    order = contents.order if contents.matrix == "full" else "12_21"
    stream.write(f"[Two-Port Data Order] {order}\n[Matrix Format] {contents.matrix}\n[Network Data]\n")
    stream.writelines(" ".join(map(repr, point)) + "\n" for point in contents.points)
    stream.seek(0)
    return Touchstone(stream).s


def _at_50_ohms(contents: Contents) -> np.ndarray:
    matrices = _decoded(contents)
    references = _port_impedances(contents)
    if contents.parameter == "s" and np.all(references == REFERENCE):
        s = matrices
    else:
        p, q = _port_relation(contents, matrices, references)
        try:
            s = np.linalg.solve(q / REFERENCE + p, q / REFERENCE - p)
        except np.linalg.LinAlgError:
            s = np.full_like(matrices, np.nan)
    if not np.isfinite(s).all():
        raise InputError(
            "The data has no finite S-parameters at 50 Ω. Check the option line and the numbers."
        )
    return s


def _port_impedances(contents: Contents) -> np.ndarray:
    """By frequency and port. Field solvers that do not renormalise give theirs in a comment at each point."""
    shape = (len(contents.points), contents.ports)
    blocks = re.findall(
        r"(?im)^port impedance((?:\s*[-+]?\.?\d[-+.\de]*(?!\S))+)", "\n".join(contents.comments)
    )
    if len(blocks) != shape[0] or contents.parameter != "s":
        return np.broadcast_to(contents.references, shape)
    try:
        impedances = np.array([block.split() for block in blocks], dtype=float).view(complex)
        if impedances.shape != shape:
            impedances = impedances.reshape(*shape, -1).diagonal(axis1=1, axis2=2)
        return impedances.reshape(shape)
    except ValueError:
        raise InputError("The 'Port Impedance' comments are damaged. Export it renormalised.") from None


def _port_relation(
    contents: Contents, matrices: np.ndarray, references: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """P and Q, first for the normalised v/√R and i·√R."""
    identity = np.eye(contents.ports)
    if contents.parameter == "s":
        p, q = identity - matrices, identity + matrices
    else:
        gives_voltage = {"z": True, "y": False, "h": [True, False], "g": [False, True]}[contents.parameter]
        is_voltage = np.asarray(gives_voltage)
        p, q = np.where(is_voltage, identity, -matrices), np.where(is_voltage, matrices, -identity)
        if contents.version == 2:
            return p, q
    root = np.sqrt(references)[:, None, :]
    return p / root, q * root


def _noise(contents: Contents) -> np.ndarray | None:
    if not contents.noise:
        return None
    frequency, figure, magnitude, angle, resistance = np.array(contents.noise).T
    reference = contents.references[0]
    step = (REFERENCE - reference) / (REFERENCE + reference)
    reflection = magnitude * np.exp(1j * np.radians(angle))
    reflection = (reflection - step) / (1 - step * reflection)
    ohms = resistance * (reference if contents.version == 1 else 1)
    hertz = frequency * FREQUENCY_UNITS[contents.unit]
    return np.column_stack([hertz, figure, np.abs(reflection), np.angle(reflection, deg=True), ohms])


def write_touchstone(
    path: Path, frequencies: np.ndarray, s: np.ndarray, comments: Sequence[str] = ()
) -> None:
    """Write version 1, at 50 Ω. `s` is laid out as in SParameters; name the file `.s2p` or the like."""
    lines = [f"! {line}" for comment in comments for line in comment.splitlines()]
    lines.append(f"# Hz S RI R {REFERENCE:g}")
    for frequency, matrix in zip(frequencies, s, strict=True):
        # Two ports go by columns on one line; more go by rows, at most four entries to a line.
        rows = [matrix.T.ravel()] if len(matrix) == 2 else matrix
        chunks = [row[start : start + 4] for row in rows for start in range(0, len(row), 4)]
        texts = [" ".join(f"{entry.real:.12g} {entry.imag:.12g}" for entry in chunk) for chunk in chunks]
        lines.append(f"{frequency:.12g} " + "\n  ".join(texts))
    write_file(path, "\n".join(lines) + "\n")
