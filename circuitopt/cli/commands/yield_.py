from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from circuitopt.cli import options
from circuitopt.cli.execution import execute


def command(
    problem: Annotated[
        Path, Argument(metavar="PROBLEM", help="A problem file with [tolerances] or statistics.")
    ],
    samples: Annotated[int | None, Option(metavar="N", help="How many circuits to draw.")] = None,
    center: Annotated[bool, Option("--center", help="Move the variables to raise the yield.")] = False,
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
    """Estimate the share of built circuits that meet the specs.

    \b
    Example:
      circuitopt yield lowpass.out/lowpass.toml --center --out centred
    """
    from circuitopt.studies.yields.run import estimate_yield

    execute(
        lambda progress: estimate_yield(
            problem,
            samples=samples,
            center=center,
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
