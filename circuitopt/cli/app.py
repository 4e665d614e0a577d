"""The `circuitopt` program: its commands, and how errors become one message and an exit code."""

from __future__ import annotations

import io
import json
import os
import pkgutil
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Annotated

import typer

from circuitopt.cli import commands
from circuitopt.errors import CircuitoptError, InputError
from circuitopt.version import RESULT_FORMAT, __version__

BAD_INPUT, NO_SIMULATION, INTERRUPTED = 2, 3, 130

# Plain help, because drawing it with rich would take longer than everything else that --help does.
app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)
for module in pkgutil.iter_modules(commands.__path__):
    app.command(module.name.rstrip("_"))(import_module(f"{commands.__name__}.{module.name}").command)


@app.callback(invoke_without_command=True)
def _program(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Design, diagnose and model circuits from the SPICE netlists you already have.

    \b
    Example:
      circuitopt init filter.cir      write a problem file to edit
      circuitopt design filter.toml   find values that meet its specs
    """
    if version or context.invoked_subcommand is None:
        print(f"circuitopt {__version__}" if version else context.get_help())
        raise typer.Exit


def run(arguments: Sequence[str]) -> int:
    """Run the program and return its exit code."""
    try:
        return app(list(arguments), prog_name="circuitopt", standalone_mode=False) or 0
    except CircuitoptError as error:
        return _refuse(error, "--json" in arguments)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except Exception as error:
        # Typer's usage errors share this method, but no public base class across its versions.
        if not hasattr(error, "format_message"):
            raise
        return _refuse(InputError(f"{error.format_message()} See --help."), "--json" in arguments)


def _refuse(error: CircuitoptError, as_json: bool) -> int:
    print(f"error: {error}", file=sys.stderr)
    if as_json:
        details = {"message": error.message, "file": error.file, "line": error.line}
        print(json.dumps({"format": RESULT_FORMAT, "error": details}))
    return BAD_INPUT if isinstance(error, InputError) else NO_SIMULATION


def main() -> None:
    # Circuit matrices are too small to gain from threads, and --jobs needs the cores.
    for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    sys.exit(run(sys.argv[1:]))
