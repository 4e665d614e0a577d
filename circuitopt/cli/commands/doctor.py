from __future__ import annotations

from circuitopt.cli import options
from circuitopt.cli.execution import execute


def command(json: options.Json = False) -> None:
    """Show what is installed, what is missing and how to get it.

    Each engine simulates a small circuit whose answer is known.

    \b
    Example:
      circuitopt doctor
    """
    from circuitopt.studies.doctor import doctor

    execute(lambda progress: doctor(), json)
