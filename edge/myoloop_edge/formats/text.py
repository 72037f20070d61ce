"""A table in a text file, read a megabyte at a time."""

import logging
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.formats.dialect import is_number, open_text, readable, sniff
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_CHUNK_CHARACTERS = 1 << 20
_PIECE_LINES = 128
_SAMPLE_CHARACTERS, _SAMPLE_LINES = 150_000, 3000
_MAX_COLUMNS = 2000
_TORN_ALLOWED, _TORN_SHARE = 10, 0.02
_SUMMARY = re.compile(r"\W*(total|sum|mean|average)\b", re.I)
_UNIT = re.compile(r"[\[(]?([munµμ]?[vs]|sec|seconds|g|hz|-|counts?|a\.?u\.?)?[\])]?", re.I)

log = logging.getLogger("myoloop")


class NoTableError(InputError):
    """The text is something else than rows of numbers."""


class TextTable:
    """`names` and `sample` describe the table from its start; `blocks` reads all of it."""

    def __init__(self, path: Path) -> None:
        self._path = path
        head = next(self._chunks(), "").split("\n")
        filled = [(n, line) for n, line in enumerate(head) if re.search(r"[^\s,;|\"\ufeff]", line)]
        length = sum(len(line) for _, line in filled) / max(1, len(filled))
        filled = filled[: max(400, min(_SAMPLE_LINES, int(_SAMPLE_CHARACTERS / (length + 1))))]
        body = [line for _, line in filled if re.search("[0-9]", line) and line[0] not in "#%"]
        if not body:
            raise NoTableError("it holds no samples")
        if length > 30 * _MAX_COLUMNS:
            raise InputError("its lines are too long: each must be one sample of all channels")
        self._dialect = sniff(body)
        self.number = self._dialect.number
        rows = [(n, self._dialect.split(line)) for n, line in filled]
        numeric = [cells for _, cells in rows if any(map(is_number, cells))]
        if not numeric:
            raise NoTableError("it holds no samples: no line has numbers")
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
            raise NoTableError("it holds no samples: no lines of numbers share a shape")
        if _counts_columns(rows[first][1]):
            first += 1
        # Torn lines at the very start are no part of the preamble.
        while first and _is_torn(rows[first - 1][1]):
            first -= 1
        self.names = _header([cells for _, cells in rows[max(0, first - 2) : first]], width)
        self.sample = [cells for _, cells in rows[first:] if is_row(cells)]
        if not self.sample:
            raise NoTableError("it holds no samples")
        self.first_line = rows[first][0]
        self.preamble = readable("\n".join(head[: self.first_line]))
        self.last = self.sample[-1]
        """The last whole row, once `blocks` is done."""
        words = (cell for cells in self.sample for cell in cells if not is_number(cell))
        self._commas = self._dialect.decimal == ","
        self._quick = not self._commas or not (
            self._dialect.grouped
            or self._dialect.delimiter == ","
            or any(re.search(r",\s*[^\W\d]", cell) for cell in words)
        )
        self._dtype = "int32"

    def skip_zero_row(self, channels: Sequence[int]) -> None:
        """Some recorders start with a row of zeros, which would be a huge step off the offset."""
        if len(self.sample) > 1 and not any(self.number(self.sample[0][n]) for n in channels):
            log.warning("%s: skipped line %d, which is all zeros", self._path, self.first_line + 1)
            self.first_line += 1

    def blocks(
        self, channels: Sequence[int], coders: Mapping[int, Callable[[str], int]]
    ) -> Iterator[Array]:
        """The columns `channels`, followed by those of `coders` as the codes these give them."""
        wanted = [*channels, *coders]
        converters = {n: coders.get(n, len) for n in range(len(self.names)) if n not in channels}
        torn: list[int] = []
        done = kept = 0
        for chunk in self._chunks():
            lines = chunk.removesuffix("\n").split("\n")
            skip = max(0, self.first_line - done)
            lines, done = lines[skip:], done + skip
            for at in range(max(0, len(lines) - 5), len(lines)):
                if _SUMMARY.match(lines[at]):
                    lines[at] = ""
                    torn.append(done + at + 1)
            if (values := self._parse(lines, converters)) is not None:
                parts = [values[:, wanted]]
            else:
                parts = []
                for start in range(0, len(lines), _PIECE_LINES):
                    piece = lines[start : start + _PIECE_LINES]
                    if (values := self._parse(piece, converters)) is not None:
                        parts.append(values[:, wanted])
                    else:
                        parts.append(self._mend(piece, done + start + 1, channels, coders, torn))
            done += len(lines)
            kept += sum(map(len, parts))
            for cells in map(self._dialect.split, lines[-3:]):
                if len(cells) == len(self.names) and is_number(cells[channels[0]]):
                    self.last = cells
            if len(torn) > 100 * _TORN_ALLOWED:
                self._check(torn, kept)
            if parts:
                yield np.concatenate(parts)
        self._check(torn, kept)
        if torn:
            log.warning("%s: skipped torn %s", self._path, _listed(sorted(torn)))

    def _chunks(self) -> Iterator[str]:
        with open_text(self._path) as file:
            while chunk := file.read(_CHUNK_CHARACTERS):
                rest = file.readline(_CHUNK_CHARACTERS)
                if len(rest) == _CHUNK_CHARACTERS:
                    raise InputError("a line is longer than a megabyte")
                yield chunk + rest

    def _parse(self, lines: list[str], converters: dict[Any, Any]) -> Array | None:
        """All lines at once, or None if one of them needs a closer look."""
        if not self._quick:
            return None
        if self._commas:
            lines = [line.replace(",", ".") for line in lines]
        for dtype in dict.fromkeys((self._dtype, "float64")):
            try:
                with warnings.catch_warnings(action="error"):  # numpy 1 would truncate 1.5 to 1.
                    values: Array = np.loadtxt(
                        lines,
                        dtype,
                        comments=None,
                        delimiter=self._dialect.delimiter,
                        converters=converters,
                        ndmin=2,
                        encoding=None,
                        quotechar='"',
                    )
            except (ValueError, OverflowError, Warning):
                continue
            self._dtype = dtype
            # An unclosed quote swallows the lines after it.
            whole = len(values) == len(lines) - lines.count("")
            fits = whole and values.shape[1] == len(self.names) and np.isfinite(values).all()
            return values if fits else None
        return None

    def _mend(
        self,
        lines: list[str],
        first: int,
        channels: Sequence[int],
        coders: Mapping[int, Callable[[str], int]],
        torn: list[int],
    ) -> Array:
        rows, width = [], len(self.names)
        for number, line in enumerate(lines, first):
            cells = self._dialect.split(line)
            if not any(cells) or line.lstrip()[0] in "#%":
                continue
            if len(cells) >= width and not any(cells[width:]):
                row = [self.number(cells[index]) for index in channels]
                if np.isfinite(row).all():
                    rows.append(row + [coder(cells[index]) for index, coder in coders.items()])
                    continue
            torn.append(number)
        return np.array(rows, dtype=float).reshape(-1, len(channels) + len(coders))

    @staticmethod
    def _check(torn: list[int], kept: int) -> None:
        if len(torn) > max(min(_TORN_ALLOWED, kept), _TORN_SHARE * kept):
            raise InputError(
                f"too many lines lack a number in some channel: {_listed(torn)}; "
                "if a column is not EMG, choose the others with --columns"
            )


def _all_numbers(cells: Sequence[str]) -> bool:
    return bool(cells) and all(map(is_number, cells))


def _is_torn(cells: list[str]) -> bool:
    return 2 * sum(map(is_number, cells)) >= len(cells) > 1 and not _counts_columns(cells)


def _counts_columns(cells: list[str]) -> bool:
    """Whether this is a header such as pandas writes for unnamed columns: 0,1,2,3."""
    numbers = [cell for cell in cells if is_number(cell)]
    counted = (list(map(str, range(start, start + len(numbers)))) for start in (0, 1))
    return len(numbers) > 2 and numbers in counted


def _header(rows: list[list[str]], width: int) -> list[str]:
    """Column names from the last two lines before the numbers; empty where there are none."""
    units = [""] * width
    if len(rows) == 2 and len(rows[1]) == width and all(map(_UNIT.fullmatch, rows[1])):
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


def _listed(numbers: list[int]) -> str:
    more = f" and {len(numbers) - 20:,} more" if len(numbers) > 20 else ""
    return f"line{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:20]))}{more}"
