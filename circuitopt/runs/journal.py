"""The journal: one SQLite row for each evaluation, from which a run is replayed.

The table `run` holds what the run is and how it ended. In `evaluations`, `point` and `outcome` are
little-endian doubles, or the outcome is the text of a failure. Rows are in the order in which
evaluations ended. The file's `user_version` is its format.
"""

from __future__ import annotations

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np

from circuitopt.errors import InputError
from circuitopt.models.interface import Failure

FORMAT = 1
_APPLICATION = int.from_bytes(b"copt")
_DOUBLE = np.dtype("<f8")
_BUFFERED_ROWS = 2048
_BUFFERED_SECONDS = 0.5
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {_APPLICATION};
    PRAGMA user_version = {FORMAT};
    CREATE TABLE run (key TEXT PRIMARY KEY, value TEXT NOT NULL);
    CREATE TABLE evaluations (task TEXT, point BLOB, outcome BLOB, checksum INTEGER);
    COMMIT;
"""


class State(StrEnum):
    UNFINISHED = "unfinished"
    FINISHED = "finished"
    FAILED = "failed"


class Journal:
    """Opens the file, which is made if need be. Only rows from before `start_replay` are replayed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._buffer: list[tuple[str, bytes, bytes | str, int]] = []
        self._flushed_at = time.monotonic()
        self._replayed = bytearray()
        self._repeats: dict[tuple[str, bytes], int] = {}
        with self._explained():
            # Searches that run side by side take turns, but each on a thread of its own.
            self._database = sqlite3.connect(path, check_same_thread=False)
            try:
                self._check_format()
            except BaseException:
                self._database.close()
                raise

    def _check_format(self) -> None:
        application, version, tables = self._database.execute(
            "SELECT *, (SELECT count(*) FROM sqlite_master) FROM pragma_application_id, pragma_user_version"
        ).fetchone()
        if not tables:
            # There is nothing to lose yet, so short runs are spared the wait for the disk.
            self._database.executescript(f"PRAGMA synchronous = OFF; PRAGMA journal_mode = WAL; {_SCHEMA}")
        elif application != _APPLICATION:
            raise self._damaged("it is some other database")
        elif version > FORMAT:
            raise InputError(
                f"The journal has format {version}, from a newer circuitopt; this one reads format {FORMAT}. "
                "Upgrade circuitopt, or choose another folder with --out.",
                self.path,
            )
        # A commit survives a kill at once. A power cut may lose the last few, but damages nothing.
        self._database.execute("PRAGMA synchronous = NORMAL")

    def note(self, key: str, value: object) -> None:
        """Keep a fact about the run, as JSON."""
        with self._explained(), self._database:
            self._database.execute("REPLACE INTO run VALUES (?, ?)", (key, json.dumps(value)))

    def noted(self, key: str) -> Any:
        with self._explained():
            row = self._database.execute("SELECT value FROM run WHERE key = ?", (key,)).fetchone()
        try:
            return row and json.loads(row[0])
        except ValueError:
            raise self._damaged(f"its {key} cannot be read") from None

    def count(self) -> int:
        with self._explained():
            return self._database.execute("SELECT max(rowid) FROM evaluations").fetchone()[0] or 0

    def has_success(self) -> bool:
        with self._explained():
            query = "SELECT 1 FROM evaluations WHERE typeof(outcome) = 'blob' LIMIT 1"
            return self._database.execute(query).fetchone() is not None

    def record(
        self, label: str, points: np.ndarray, outcomes: Sequence[np.ndarray | Failure], at_once: bool
    ) -> None:
        packed, width = points.astype(_DOUBLE, copy=False).tobytes(), 8 * points.shape[1]
        for row, outcome in enumerate(outcomes):
            point = packed[row * width : (row + 1) * width]
            if isinstance(outcome, Failure):
                cause = outcome.cause.encode(errors="replace")
                self._buffer.append((label, point, cause.decode(), crc32(cause)))
            else:
                numbers = outcome.astype(_DOUBLE, copy=False).tobytes()
                self._buffer.append((label, point, numbers, crc32(numbers)))
        overdue = time.monotonic() - self._flushed_at > _BUFFERED_SECONDS
        if at_once or overdue or len(self._buffer) >= _BUFFERED_ROWS:
            self.flush()

    def flush(self) -> None:
        rows, self._buffer = self._buffer, []
        self._flushed_at = time.monotonic()
        with self._explained(), self._database:
            self._database.executemany("INSERT INTO evaluations VALUES (?, ?, ?, ?)", rows)

    def start_replay(self) -> None:
        with self._explained():
            if self._database.execute("PRAGMA quick_check(1)").fetchone() != ("ok",):
                raise self._damaged("its pages do not fit together")
            # Only a resumed run looks points up, so only it pays for an index.
            self._database.execute("CREATE INDEX IF NOT EXISTS by_point ON evaluations (point, task)")
        self._replayed = bytearray(self.count() + 1)

    def replay(self, label: str, points: np.ndarray) -> list[np.ndarray | Failure | None]:
        """What the earlier run found at each point, or None.

        Each row is given once: a point simulated twice, to see whether it is noisy, replays both outcomes.
        """
        if not self._replayed:
            return [None] * len(points)
        with self._explained():
            return [self._next_outcome(label, point.tobytes()) for point in points.astype(_DOUBLE)]

    def _next_outcome(self, label: str, point: bytes) -> np.ndarray | Failure | None:
        query = (
            "SELECT rowid, outcome, checksum FROM evaluations "
            "WHERE point = ? AND task = ? AND rowid > ? AND rowid < ? ORDER BY rowid LIMIT 1"
        )
        while True:
            after = self._repeats.get((label, point), 0)
            row = self._database.execute(query, (point, label, after, len(self._replayed))).fetchone()
            if row is None:
                return None
            if not self._replayed[row[0]]:
                self._replayed[row[0]] = True
                return self._decoded(row[1], row[2])
            self._repeats[label, point] = row[0]

    def evaluations(self) -> Iterator[tuple[str, np.ndarray, np.ndarray | Failure]]:
        with self._explained():
            for label, point, outcome, checksum in self._database.execute("SELECT * FROM evaluations"):
                yield label, np.frombuffer(point, _DOUBLE), self._decoded(outcome, checksum)

    def _decoded(self, outcome: object, checksum: int) -> np.ndarray | Failure:
        if isinstance(outcome, str) and crc32(outcome.encode()) == checksum:
            return Failure(outcome)
        if isinstance(outcome, bytes) and crc32(outcome) == checksum:
            return np.frombuffer(outcome, _DOUBLE).astype(float)
        raise self._damaged("an evaluation does not match its checksum")

    def close(self) -> None:
        """What is still buffered is dropped: `flush` first, where the disk allows."""
        with suppress(sqlite3.Error):
            self._database.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            name = getattr(error, "sqlite_errorname", "")
            if any(sign in name for sign in ("FULL", "IOERR", "CANTOPEN", "READONLY", "PERM", "BUSY")):
                raise InputError(
                    f"The journal cannot be written: {error}. What it holds is safe. Free some space or "
                    "make the folder writable, then continue with --resume.",
                    self.path,
                ) from None
            raise self._damaged(str(error)) from None

    def _damaged(self, cause: str) -> InputError:
        remedy = "Delete it to start again, or choose another folder with --out."
        return InputError(f"The journal is damaged: {cause}. {remedy}", self.path)
