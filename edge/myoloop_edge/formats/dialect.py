"""How a text file spells its table: the encoding, the delimiter and the numbers."""

import codecs
import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import TextIO

from myoloop_edge.util.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_DELIMITERS = ("\t", ";", ",", "|", None)
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]{3})*([.,][0-9]+|\.)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}(\1[0-9]{3})*")
_SPACED_GROUP = re.compile(r"(?<=[0-9])[ '\u2019\xa0\u202f](?=[0-9]{3}(?![0-9]))")
_STRAY = re.compile("[\udc80-\udcff]")
_INVISIBLE = " ;\t\xa0\ufeff\u200b\x00\x1a"


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """Bytes that are not UTF-8 survive as surrogates, for `readable` to mend where they matter."""
    if encoding and codecs.lookup(encoding).name != "utf-8":
        return path.open(encoding=encoding)
    file = path.open("rb")
    head = file.peek(4096)[:4096]
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if encoding == "utf-8-sig" and max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        encoding = "utf-16-le" if odd > even else "utf-16-be"
    errors = "surrogateescape" if encoding == "utf-8-sig" else "replace"
    controls = re.findall(r"[\x00-\x08\x0e-\x19]", head.decode(encoding, errors))
    if len(controls) > 4 + len(head) / 50:
        file.close()
        raise InputError(
            "it is not text, nor any kind of file that Myoloop knows; "
            "if it is raw binary, give --channels, --dtype and --rate"
        )
    return io.TextIOWrapper(file, encoding, errors)


def readable(text: str) -> str:
    """Bytes that were not UTF-8 are taken for Windows-1252."""
    if text.isascii():
        return text
    return _STRAY.sub(lambda stray: bytes([ord(stray[0]) & 0xFF]).decode("cp1252", "replace"), text)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or _NUMBER.fullmatch(_plain(cell)))


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    """None for runs of white space."""
    decimal: str = "."
    grouped: bool = False
    """Whether thousands are marked, by whichever of point and comma is not the decimal mark."""

    def split(self, line: str) -> list[str]:
        if line[:1] + line[-1:] == "[]":  # As Python prints a list.
            line = line[1:-1]
        cells = line.split(self.delimiter)
        if '"' in line and len(line) < csv.field_size_limit():
            spaced = line if self.delimiter else " ".join(cells)
            rows = csv.reader([spaced], delimiter=self.delimiter or " ", skipinitialspace=True)
            cells = next(rows, [])
        return [readable(cell).strip(_INVISIBLE) for cell in cells]

    def number(self, cell: str) -> float:
        """NaN for what is not a number."""
        cell, group = _plain(cell), "," if self.decimal == "." else "."
        if not _NUMBER.fullmatch(cell):
            return math.nan
        whole, mark, fraction = cell.partition(self.decimal)
        if group in whole and (self.grouped or mark or group == ","):
            if not _GROUPED.fullmatch(whole):
                return math.nan
            cell = whole.replace(group, "") + mark + fraction
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            return math.nan


def sniff(lines: Sequence[str]) -> Dialect:
    """The dialect in which these lines, mostly rows of a table, hold the most numbers."""
    delimiter = _likeliest_delimiter(lines)
    rows = list(map(Dialect(delimiter).split, lines))
    if delimiter == "," and _is_one_column_with_decimal_commas(rows):
        return Dialect(";", ",")
    return Dialect(delimiter, *_decimal_mark(rows))


def _likeliest_delimiter(lines: Sequence[str]) -> str | None:
    def merit(delimiter: str | None) -> tuple[int, int]:
        rows = map(Dialect(delimiter).split, lines[-60:])
        cells = Counter(is_number(cell) for row in rows for cell in row if cell)
        # Rounding to whole rows keeps a number in a title or a date from deciding.
        return round(cells[True] / len(lines[-60:]) + 0.25), -cells[False]

    # Commas and spaces also occur within cells, so the other delimiters come first.
    plain = [mark for mark in "\t;|" if mark in lines[-1].strip(_INVISIBLE) and merit(mark)[0]]
    return max(plain or _DELIMITERS, key=merit)


def _is_one_column_with_decimal_commas(rows: list[list[str]]) -> bool:
    """Split at commas, these look like two columns, but -0 and 05 are no whole numbers."""
    pairs = [row for row in rows if len(row) == 2]
    return (
        2 * len(pairs) > len(rows)
        and all(re.fullmatch(r"[0-9]+([eE][-+]?[0-9]+)?", row[1]) for row in pairs[-60:])
        and any(row[0] == "-0" or re.match("0[0-9]", row[1]) for row in pairs)
        and not any("." in row[0] for row in pairs[-60:])
        and len({row[0] for row in pairs}) < len(pairs)
    )


def _decimal_mark(rows: list[list[str]]) -> tuple[str, bool]:
    """The mark that most cells vote for, and whether any of them groups thousands."""
    votes: Counter[tuple[str, bool]] = Counter()
    for column in zip_longest(*rows, fillvalue=""):
        numbers = [cell for cell in column if _NUMBER.fullmatch(cell)]
        marked = [cell for cell in numbers if "." in cell or "," in cell]
        # Among whole numbers under 1000, a mark that always has three digits after it groups them.
        small = [cell for cell in numbers if re.fullmatch(r"[-+]?[1-9][0-9]{2}", cell)]
        thousands = len(small) >= 3 and all(map(_GROUPED.fullmatch, marked))
        for cell in marked:
            marks = re.findall("[.,]", cell)
            if thousands or marks.count(marks[-1]) > 1:
                votes["," if marks[-1] == "." else ".", True] += 1
            else:
                votes[marks[-1], len(marks) > 1] += 1
    decimal = max(".,", key=lambda mark: votes[mark, True] + votes[mark, False])
    return decimal, votes[decimal, True] > 0


def _plain(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-")
    return _SPACED_GROUP.sub("", cell.removeprefix("'"))
