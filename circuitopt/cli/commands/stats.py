from __future__ import annotations

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from circuitopt.cli import options
from circuitopt.cli.execution import execute


def command(
    table: Annotated[
        Path, Argument(metavar="TABLE", help="A row per device and a column per parameter (CSV, TSV, xlsx).")
    ],
    threshold: Annotated[
        list[str] | None,
        Option(metavar="NAME=K", help="Use the Huber estimator with this threshold; repeatable."),
    ] = None,
    log_normal: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Model this parameter or glob as log-normal; repeatable."),
    ] = None,
    ignore: Annotated[
        list[str] | None, Option(metavar="NAME", help="Leave this column out; repeatable.")
    ] = None,
    # Nothing here is random, but scripts pass a seed to every study.
    seed: Annotated[int, Option(hidden=True)] = 0,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Estimate a batch's means, spreads and correlations, and flag its broken devices.

    Writes model.json, which a problem file's `statistics` key can name.

    \b
    Example:
      circuitopt stats mesfet_parameters.csv --threshold TAU=0.25
    """
    from circuitopt.studies.statistics.run import estimate_statistics

    execute(
        lambda _: estimate_statistics(
            table,
            options.assignments("--threshold", threshold),
            log_normal=log_normal or (),
            ignore=ignore or (),
            out=out,
        ),
        json,
    )
