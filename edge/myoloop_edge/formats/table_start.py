"""Where a plain text table starts, among titles, notes, names of columns and torn lines."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

from myoloop_edge.formats.dialect import Dialect, is_number, sniff
from myoloop_edge.formats.header import Header, NoSignalError
from myoloop_edge.formats.vocabulary import UNIT
from myoloop_edge.util.errors import InputError

NumberedLine = tuple[int, str]
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 150_000, 3000
_MAX_COLUMNS = 2000


def find_start(filled: list[NumberedLine], dialect: Dialect) -> tuple[Header, list[list[str]]]:
    """The header of a plain table, from its first lines that are not blank; and its first rows."""
    rows = [(n, dialect.split(line)) for n, line in filled]
    numeric = [cells for _, cells in rows if any(map(is_number, cells))]
    if not numeric:
        raise NoSignalError("it holds no samples: no line has numbers")
    width = Counter(map(len, numeric[-200:])).most_common(1)[0][0]
    if width > _MAX_COLUMNS:
        raise InputError(f"{width} columns: each line must be one sample of all channels")
    recent = [cells for cells in numeric if len(cells) == width][-60:]
    numbers = [
        index
        for index, column in enumerate(zip(*recent, strict=True))
        if 2 * sum(map(is_number, column)) > sum(map(bool, column))
    ]

    def is_row(cells: list[str]) -> bool:
        found = [cells[index] for index in numbers if len(cells) == width and cells[index]]
        return 2 * len(found) > sum(map(bool, recent[0])) - 2 and _all_numbers(found)

    first = next((at for at, (_, cells) in enumerate(rows) if is_row(cells)), None)
    if first is None:
        raise NoSignalError("it holds no samples: no lines of numbers share a shape")
    if _counts_columns(rows[first][1]):
        first += 1
    # Torn lines at the very start are no part of the preamble.
    while first and _is_torn(rows[first - 1][1]):
        first -= 1
    above = [cells for _, cells in rows[max(0, first - 2) : first]]
    if len(above) == 2 and _is_row_under_names(above[0], above[1], numbers):
        first -= 1
    names = _column_names([cells for _, cells in rows[max(0, first - 2) : first]], width)
    sample = [cells for _, cells in rows[first:] if is_row(cells)]
    if not sample:
        raise NoSignalError("it holds no samples")
    return Header(names, first_line=rows[first][0]), sample


def first_lines(lines: Iterable[NumberedLine]) -> list[NumberedLine]:
    """Enough of them to judge the table by."""
    first = list(islice(lines, _SAMPLE_LINES))
    length = sum(len(line) for _, line in first) / max(1, len(first))
    if length > 30 * _MAX_COLUMNS:
        raise InputError("its lines are too long: each must be one sample of all channels")
    return first[: max(400, int(_SAMPLE_CHARACTERS / (length + 1)))]


def dialect_of(lines: list[NumberedLine]) -> Dialect:
    body = [line for _, line in lines if re.search("[0-9]", line) and line[0] not in "#%"]
    if not body:
        raise NoSignalError("it holds no samples")
    return sniff(body)


def _all_numbers(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(is_number, cells))


def _is_torn(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) >= len(cells) > 1 and not _counts_columns(cells)


def _is_row_under_names(names: list[str], cells: list[str], numbers: list[int]) -> bool:
    """Whether `cells` is a first row with a spoilt cell, and so no header."""
    if len(names) != len(cells) or max(numbers, default=0) >= len(cells) or not all(names[1:]):
        return False
    found = [is_number(cells[index]) for index in numbers]
    return any(found) and not any(map(is_number, names)) and not _counts_columns(cells)


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is a header such as pandas writes for unnamed columns: 0,1,2,3."""
    numbers = [cell for cell in cells if is_number(cell)]
    counted = (list(map(str, range(start, start + len(numbers)))) for start in (0, 1))
    return len(numbers) > 2 and numbers in counted


def _column_names(rows: list[list[str]], width: int) -> list[str]:
    """Column names from the last two lines before the numbers; empty where there are none."""
    units = [""] * width
    if len(rows) == 2 and len(rows[1]) == width and all(map(UNIT.fullmatch, rows[1])):
        units = rows.pop()
    if not rows:
        return units
    names = [rows[-1][0].lstrip("#% "), *rows[-1][1:]]
    if len(names) > width and not any(names[width:]):
        names = names[:width]
    elif len(names) == width + 1 and not names[0]:
        names = names[1:]
    if len(names) != width or 2 * sum(map(bool, names)) < width:
        return [""] * width
    return [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=True)]
