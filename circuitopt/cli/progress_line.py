"""One live line on standard error while a study works, and only its announcements when that is piped."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.live import Live
from rich.text import Text

from circuitopt.reports.terminal import literal
from circuitopt.runs.progress import Progress, ProgressCallback

_SECONDS_BEFORE_ESTIMATING = 2.0


@contextmanager
def progress_line(console: Console) -> Iterator[ProgressCallback]:
    line = ProgressLine(console)
    if not console.is_terminal:
        yield line.update
        return
    with Live(line, console=console, refresh_per_second=5, transient=True, redirect_stdout=False):
        yield line.update


class ProgressLine:
    """Updating only stores the news; the display draws it at its own pace."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._latest = Progress("reading", 0, 0)
        self._started = time.monotonic()

    def update(self, progress: Progress) -> None:
        if progress.announcement:
            self._console.print(literal(progress.announcement), soft_wrap=True)
        if progress.total != self._latest.total or progress.done < self._latest.done:
            self._started = time.monotonic()
        self._latest = progress

    def __rich__(self) -> Text:
        text = literal(describe(self._latest, time.monotonic() - self._started), "cyan")
        text.no_wrap, text.overflow = True, "ellipsis"
        return text


def describe(progress: Progress, elapsed: float) -> str:
    at_most = "at most " if progress.at_most else ""
    parts = [progress.activity]
    if progress.total:
        parts.append(f"{progress.done:,} of {at_most}{progress.total:,}")
    if progress.note:
        parts.append(progress.note)
    if elapsed >= _SECONDS_BEFORE_ESTIMATING and 0 < progress.done < progress.total:
        parts.append(f"{at_most}{_duration(elapsed * (progress.total / progress.done - 1))} left")
    return " · ".join(parts)


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"
