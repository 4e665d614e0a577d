"""A table of measured points as curves."""

from __future__ import annotations

from pathlib import Path

import numpy as np

_TABLE_ENDINGS = (".csv", ".tsv", ".xlsx", ".mdm")


def is_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLE_ENDINGS


def split_sweeps(settings: np.ndarray, swept: int | None = None) -> tuple[int, list[np.ndarray]]:
    """The swept column of `settings` (points, sources), and each curve's rows in ascending order of it.

    Unless it is given, the swept column is the one that makes the fewest curves. Curves come in the order
    of their other settings, so that the order of a file's rows does not matter.
    """

    def curve_of_each_row(column: int) -> np.ndarray:
        others = settings.copy()
        others[:, column] = 0
        return np.unique(others + 0.0, axis=0, return_inverse=True)[1].ravel()

    if swept is None:
        swept = min(range(settings.shape[1]), key=lambda column: curve_of_each_row(column).max())
    curves = curve_of_each_row(swept)
    order = np.lexsort((settings[:, swept], curves))
    return swept, np.split(order, np.flatnonzero(np.diff(curves[order])) + 1)
