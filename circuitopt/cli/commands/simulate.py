from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from circuitopt.cli import options
from circuitopt.cli.execution import execute


def command(
    source: Annotated[
        Path, Argument(metavar="NETLIST|PROBLEM", help="A netlist, or a problem file (.toml).")
    ],
    analysis: Annotated[
        list[str] | None, Option(metavar="LINE", help="An analysis line, or the name of one; repeatable.")
    ] = None,
    measure: Annotated[
        list[str] | None, Option(metavar="EXPR", help="What to show (default: node voltages); repeatable.")
    ] = None,
    sensitivity: Annotated[
        list[str] | None, Option(metavar="NAME", help="Give each measure's derivative by this; repeatable.")
    ] = None,
    set_: options.Set = None,
    engine: options.Engine = "auto",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
    out: Annotated[Path | None, Option(metavar="DIR", help="Write the result and a report here.")] = None,
    json: options.Json = False,
) -> None:
    """Simulate a netlist, or check a problem against its specs.

    For a problem, exits with 0 if every spec is met, and with 1 if not.

    \b
    Example:
      circuitopt simulate lowpass.cir --measure "bandwidth(v(out))" --sensitivity C1
    """
    from circuitopt.studies.simulation.run import simulate

    execute(
        lambda progress: simulate(
            source,
            analysis=analysis or (),
            measure=measure or (),
            sensitivity=sensitivity or (),
            set=options.assignments("--set", set_),
            engine=engine,
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            out=out,
            progress=progress,
        ),
        json,
    )
