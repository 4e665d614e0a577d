"""A report as one HTML file that works offline, or as a fragment for a notebook."""

from __future__ import annotations

import hashlib
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from pathlib import Path

import jinja2

from circuitopt.reports.document import Marked, Notes, Plot, Report, Table
from circuitopt.reports.figures import data_address
from circuitopt.version import __version__


def page(
    report: Report, warnings: Sequence[str], inputs: Sequence[Path], settings: Mapping[str, object]
) -> str:
    return (
        _templates()
        .get_template("page.html")
        .render(
            report=report,
            warnings=warnings,
            inputs={str(path): _digest(path) for path in inputs},
            settings={
                name: _as_typed(value)
                for name, value in settings.items()
                if value not in (None, "", {}, [], ())
            },
            versions={
                "circuitopt": __version__,
                "Python": platform.python_version(),
                **{package: metadata.version(package) for package in ("numpy", "scipy")},
            },
        )
    )


def fragment(report: Report, warnings: Sequence[str]) -> str:
    return _templates().get_template("report.html").render(report=report, warnings=warnings)


@cache
def _templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("circuitopt.reports"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["data_address"] = data_address
    for kind in (Marked, Notes, Plot, Table):
        environment.tests[kind.__name__.lower()] = lambda value, kind=kind: isinstance(value, kind)
    return environment


def _as_typed(setting: object) -> str:
    if isinstance(setting, Mapping):
        return ", ".join(f"{name}={value}" for name, value in setting.items())
    return ", ".join(map(str, setting)) if isinstance(setting, list | tuple) else str(setting)


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
    except OSError:
        return "no longer readable"
