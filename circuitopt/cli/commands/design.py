from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from circuitopt.cli import options
from circuitopt.cli.execution import execute


def command(
    problem: Annotated[Path, Argument(metavar="PROBLEM", help="The problem file (TOML).")],
    method: Annotated[
        str | None,
        Option(
            metavar="M",
            help="Use only this: auto, huber, minimax, l1, l2, imfil, coordinate, hooke-jeeves, gps, gss, "
            "mads, direct or presearch.",
        ),
    ] = None,
    budget: Annotated[int | None, Option(metavar="N", help="The most simulations to spend.")] = None,
    stop_when_met: Annotated[
        bool, Option("--stop-when-met", help="Take the first design that meets the specs.")
    ] = False,
    resume: options.Resume = False,
    set_: options.Set = None,
    seed: options.Seed = 0,
    engine: options.Engine = "auto",
    jobs: options.Jobs = None,
    scheduler: options.Scheduler = None,
    timeout: options.Timeout = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Find part values that meet a specification.

    Exits with 0 if every spec is met, and with 1 if not. The best design is written either way.

    \b
    Example:
      circuitopt design lowpass.toml --stop-when-met
    """
    from circuitopt.studies.design.run import design

    execute(
        lambda progress: design(
            problem,
            method=method,
            budget=budget,
            stop_when_met=stop_when_met,
            resume=resume,
            set=options.assignments("--set", set_),
            seed=seed,
            engine=engine,
            jobs=jobs,
            scheduler=scheduler,
            timeout=timeout,
            out=out,
            progress=progress,
        ),
        json,
    )
