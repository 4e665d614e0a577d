"""One run of a study: its folder, its workers, and the evaluators that share them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from circuitopt.errors import InputError
from circuitopt.runs.evaluator import Evaluation, Evaluator
from circuitopt.runs.progress import ProgressCallback

if TYPE_CHECKING:
    from distributed import Client

Item = TypeVar("Item")
Answer = TypeVar("Answer")


@dataclass(frozen=True)
class RunSettings:
    """Where and how a study runs. None of this changes its result."""

    folder: Path | None = None
    resume: bool = False
    jobs: int | None = None
    scheduler: str | Client | None = None
    progress: ProgressCallback | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and self.jobs < 1:
            raise InputError(f"--jobs must be a whole number of at least 1, not {self.jobs!r}.")
        if self.resume and self.folder is None:
            raise InputError("There is no output folder to resume from. Name it with --out.")


class Run:
    def __init__(self) -> None:
        self.interrupted = False
        self.warnings: list[str] = []
        self.files: dict[str, Path] = {}

    def evaluator(
        self,
        budget: int | None = None,
        watch: Callable[[Evaluation], None] | None = None,
        final: bool = False,
    ) -> Evaluator:
        return Evaluator(budget, watch)

    def map(self, function: Callable[[Item], Answer], items: Iterable[Item]) -> Iterator[Answer]:
        return map(function, items)


@contextmanager
def open_run(
    settings: RunSettings, study: str, identity: Mapping[str, str], files: Sequence[Path]
) -> Iterator[Run]:
    yield Run()
