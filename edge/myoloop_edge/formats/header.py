"""What a file says of its table, and what the readers of tables have in common."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

Coder = Callable[[str], int]
Stamps = list[tuple[int, Sequence[str]]]
"""Rows from all through a table: each one's number, and its cells in the columns of time."""


class NoSignalError(InputError):
    """The file is something else than a table of EMG. In a folder it is left out."""


@dataclass
class Header:
    """Only `names` is needed; a name may be empty.

    Attributes:
        names: Of each column.
        kinds: By column, its kind where the format settles it. Others are judged.
        rate_hz: The stated rate of all columns.
        rate_basis: Where that comes from, in words.
        rates_hz: By column, where each has a stated rate of its own.
        usual_hz: The rates that this device has, of which its time stamps choose one.
        tick_s: The unit of time stamps that do not state theirs, if the device has a known one.
        unit: Of the EMG, if the names do not hold it.
        layout: Of the electrodes.
        labelled: False if the format has no labels, so that none is looked for.
        has_unused: Whether inputs with no sensor are written too, as constants.
        first_line: Of a text file's rows, counted from 0.
        end_line: Where the rows end, if something else follows.
        ragged: Whether slower columns run out before the others.
    """

    names: list[str]
    kinds: dict[int, str] = field(default_factory=dict)
    rate_hz: float | None = None
    rate_basis: str = "as the file states"
    rates_hz: dict[int, float] = field(default_factory=dict)
    usual_hz: tuple[float, ...] = ()
    tick_s: float | None = None
    unit: str = ""
    layout: str = "none"
    labelled: bool = True
    has_unused: bool = False
    first_line: int = 0
    end_line: int | None = None
    ragged: bool = False


class Table(Protocol):
    """`header` and `sample` describe a table from its start; `blocks` reads all of it."""

    header: Header
    sample: list[list[str]]
    stamps: Stamps
    """Filled by `blocks`."""

    def number(self, cell: str) -> float:
        """NaN for what is not a number."""

    def blocks(
        self, channels: Sequence[int], coders: Mapping[int, Coder], clocks: Sequence[int]
    ) -> Iterator[Array]:
        """The columns `channels`, followed by those of `coders` as the codes these give them."""


def stamp_rows(rows: int, first: bool) -> list[int]:
    """Which rows of a piece to keep the stamps of: a short file's all, a long one's few."""
    stride = max(1, rows // (3000 if first else 50))
    return sorted({*range(0, rows, stride), rows - 1}) if rows else []
