"""The sheets of an .xlsx workbook as rows of text."""

from __future__ import annotations

import io
import warnings
import zipfile
from pathlib import Path

from circuitopt import limits
from circuitopt.datafiles.delimited import COMMENT_MARKS, Record, tidy
from circuitopt.errors import InputError

ZIP_MARK = b"PK\x03\x04"
OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


def read_sheets(content: bytes, path: Path) -> dict[str, list[Record]]:
    """The visible sheets that hold anything, by name. A row's line is its number in the sheet."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limits.FILE_BYTES:
                raise InputError(
                    f"The workbook unpacks to over {limits.FILE_BYTES >> 20} MiB. Split it.", path
                )
        sheets = _cells(content, computed=False)
        if any(text.startswith("=") for cells in sheets.values() for text in cells.values()):
            # A formula that was never computed stays as text, to be refused rather than taken for a blank.
            for title, results in _cells(content, computed=True).items():
                sheets[title] |= results
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        message = f"This is not a readable .xlsx workbook ({error}). Save it again as .xlsx or CSV."
        raise InputError(message, path) from None
    return {title: _records(cells) for title, cells in sheets.items() if cells}


def _cells(content: bytes, computed: bool) -> dict[str, dict[tuple[int, int], str]]:
    from openpyxl import load_workbook

    sheets = {}
    with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
        for sheet in load_workbook(io.BytesIO(content), read_only=True, data_only=computed).worksheets:
            if sheet.sheet_state == "visible":
                sheet.reset_dimensions()
                sheets[sheet.title] = {
                    (cell.row, cell.column): text
                    for row in sheet.iter_rows()
                    for cell in row
                    if cell.value is not None and (text := _as_shown(cell.value, cell.number_format))
                }
    return sheets


def _as_shown(value: object, number_format: str) -> str:
    """All of a number's digits, and the trailing zeros of its format: they tell its resolution."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return tidy(str(value))
    if number_format.rstrip("0") == "0." and float(padded := f"{value:.{len(number_format) - 2}f}") == value:
        return padded
    return f"{value:.15g}"


def _records(cells: dict[tuple[int, int], str]) -> list[Record]:
    columns = {column: index for index, column in enumerate(sorted({column for _, column in cells}))}
    rows: dict[int, list[str]] = {}
    for (line, column), text in sorted(cells.items()):
        row = rows.setdefault(line, [])
        row.extend([""] * (columns[column] - len(row)) + [text])
    return [Record(line, row, row[0].startswith(COMMENT_MARKS)) for line, row in rows.items()]
