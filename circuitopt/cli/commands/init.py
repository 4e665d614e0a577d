from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from circuitopt.cli import options
from circuitopt.cli.execution import execute


def command(
    netlist: Annotated[Path, Argument(metavar="NETLIST", help="A SPICE netlist, as your tool saved it.")],
    force: Annotated[bool, Option("--force", help="Replace a problem file that is already there.")] = False,
    engine: options.Engine = "auto",
    timeout: options.Timeout = None,
    json: options.Json = False,
) -> None:
    """Write a problem file for a netlist, beside it.

    It has the likely variables, the analyses, and specs that the circuit meets now, for you to tighten.

    \b
    Example:
      circuitopt init filter.cir
    """
    from circuitopt.studies.starter.run import write_starter

    execute(lambda _: write_starter(netlist, force, engine, timeout), json)
