"""A sheet of an .xlsx workbook, which is read as the CSV file that it would be saved as."""

import csv
import logging
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.header import NoSignalError
from myoloop_edge.formats.libraries import library_reading
from myoloop_edge.formats.tables import read_table
from myoloop_edge.formats.text import TextTable
from myoloop_edge.util.errors import InputError

_MAX_UNPACKED_BYTES = 1 << 30
_MAX_ROWS = 1 << 20  # Excel's own limit.
_TABLE_ROWS = 20
"""A sheet with fewer rows of numbers is notes or a summary."""

log = logging.getLogger("myoloop")


def read_xlsx(path: Path, draft: Draft) -> None:
    with tempfile.TemporaryDirectory() as folder, path.open("rb") as file:
        saved = Path(folder, "sheet.csv")
        with library_reading(".xlsx"):
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
            if unpacked > _MAX_UNPACKED_BYTES:
                raise InputError("it unpacks to over 1 GiB, which is the limit; save it as CSV")
            with closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book:
                sheet = _choose(book.worksheets, draft.overrides.variable)
                log.info("sheet: %s", sheet.title)
                _save(sheet, saved)
        read_table(TextTable(saved, draft.overrides, title=path, encoding="utf-8"), draft)


def _rows(sheet: Any) -> Iterator[tuple[object, ...]]:
    sheet.reset_dimensions()  # Many programs state them wrongly.
    return islice(sheet.iter_rows(values_only=True), _MAX_ROWS)


def _choose(sheets: list[Any], choice: str | None) -> Any:
    def has_table(sheet: Any) -> bool:
        numeric = (any(isinstance(cell, int | float) for cell in row) for row in _rows(sheet))
        return sum(islice(numeric, 10 * _TABLE_ROWS)) >= _TABLE_ROWS

    if not sheets:
        raise NoSignalError("it has no sheet")
    if choice:
        found = [sheet for sheet in sheets if sheet.title.casefold() == choice.casefold()]
    else:
        found = list(filter(has_table, sheets)) or sheets
    if len(found) != 1:
        raise InputError(
            f"choose with --sheet; it has {', '.join(sheet.title for sheet in sheets)}"
        )
    return found[0]


def _save(sheet: Any, path: Path) -> None:
    # A row ends at its last filled cell, but a table's rows must be equally long.
    width = max(map(len, islice(_rows(sheet), 10 * _TABLE_ROWS)), default=0)
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, delimiter="\t" if width > 1 else ",", lineterminator="\n")
        for row in _rows(sheet):
            cells = [" ".join(cell.split()) if isinstance(cell, str) else cell for cell in row]
            if width == 1:  # It may be CSV that was opened with the wrong delimiter.
                file.write(f"{cells[0] if cells and cells[0] is not None else ''}\n")
            else:
                writer.writerow(cells + [None] * (width - len(cells)))
