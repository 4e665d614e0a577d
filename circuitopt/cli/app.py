"""The `circuitopt` program: its commands, and how errors become one message and an exit code."""

from __future__ import annotations

import json
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from circuitopt.cli.commands import design, diagnose, doctor, extract, init, simulate, stats, yield_
from circuitopt.errors import CircuitoptError, InputError
from circuitopt.version import RESULT_FORMAT, __version__

BAD_INPUT, NO_SIMULATION = 2, 3

# Plain help, because drawing it with rich would take longer than everything else that --help does.
app = typer.Typer(
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)
for module in (init, simulate, design, yield_, diagnose, extract, stats, doctor):
    app.command(module.__name__.rpartition(".")[2].rstrip("_"))(module.command)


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
    except typer.Abort:
        raise KeyboardInterrupt from None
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
