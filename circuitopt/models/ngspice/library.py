"""Where libngspice is on this system, and how to get it if it is not."""

from __future__ import annotations

import os
import platform
import re
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

from circuitopt.errors import SimulatorError

SETTING = "CIRCUITOPT_LIBNGSPICE"

_FILE_NAME = re.compile(r"(lib)?ngspice(\.so(\.\d+)*|(\.\d+)*\.dylib|(-\d+)?\.dll)", re.IGNORECASE)
_LINUX_COMMANDS = {
    "debian": "apt-get install ngspice libngspice0",
    "ubuntu": "apt-get install ngspice libngspice0",
    "fedora": "dnf install ngspice libngspice",
    "rhel": "dnf install ngspice libngspice",
    "suse": "zypper install ngspice libngspice0",
    "arch": "pacman -S ngspice",
    "alpine": "apk add ngspice",
}
_CONDA_COMMAND = "conda install -c conda-forge ngspice ngspice-lib"


def find_library() -> str:
    """A path, or a name that the system's loader knows. Raises SimulatorError if there is neither."""
    if setting := os.environ.get(SETTING):
        given = Path(setting).expanduser().absolute()
        if found := given if given.is_file() else _library_in(given):
            return str(found)
        raise missing(f"{SETTING} is '{setting}', where there is no libngspice. Correct it or unset it.")
    for folder in _usual_folders():
        if found := _library_in(folder):
            return str(found)
    from ctypes import util

    if name := util.find_library("ngspice"):
        return name
    raise missing(f"This needs ngspice's library, which was not found. If you have it, set {SETTING} to it.")


def missing(cause: str) -> SimulatorError:
    return SimulatorError(f"{cause} To install ngspice, run: {install_command()}")


def install_command() -> str:
    if sys.platform == "darwin":
        return "brew install libngspice"
    try:
        release = platform.freedesktop_os_release()
    except OSError:
        return _CONDA_COMMAND
    for family in f"{release.get('ID', '')} {release.get('ID_LIKE', '')}".split():
        if family in _LINUX_COMMANDS:
            return ("sudo " if os.geteuid() else "") + _LINUX_COMMANDS[family]
    return _CONDA_COMMAND


def _usual_folders() -> Iterator[Path]:
    prefixes = [sys.prefix, os.environ.get("CONDA_PREFIX"), os.environ.get("HOMEBREW_PREFIX")]
    if program := shutil.which("ngspice"):
        prefixes.append(str(Path(program).resolve().parent.parent))
    if sys.platform == "win32":
        programs = Path(os.environ.get("PROGRAMFILES", "C:/Program Files"))
        for prefix in filter(None, [*prefixes, "C:/Spice64", "C:/Spice64_dll"]):
            yield from (Path(prefix, below) for below in ("Library/bin", "dll-vs", "dll-mingw", "bin"))
        yield from sorted(programs.glob("KiCad/*/bin"), reverse=True)
        return
    multiarch = f"lib/{platform.machine()}-linux-gnu"
    others = ["/usr/local", "/usr", "/opt/homebrew", "/home/linuxbrew/.linuxbrew", "/opt/local"]
    for prefix in filter(None, [*prefixes, *others]):
        yield from (Path(prefix, below) for below in (multiarch, "lib64", "lib"))


def _library_in(folder: Path) -> Path | None:
    """Distributions give the unversioned name only to their development packages."""
    try:
        found = [path for path in folder.glob("*ngspice*") if _FILE_NAME.fullmatch(path.name)]
        return min(filter(Path.is_file, found), key=lambda path: (len(path.name), path.name), default=None)
    except OSError:
        return None
