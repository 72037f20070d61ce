"""A table of numbers from a binary file, read a piece at a time."""

import logging
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence

import numpy as np

from myoloop_edge.data.armband import MAX_CHANNELS
from myoloop_edge.formats.collector import ABSURD, check_size
from myoloop_edge.formats.header import Coder, Header, NoSignalError, Stamps, stamp_rows
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

MAX_COLUMNS = 2 * MAX_CHANNELS
_PIECE_VALUES = 1 << 19

log = logging.getLogger("myoloop")


class ArrayTable:
    """A Table.

    Args:
        header: With a name for each column.
        pieces: Given a number of rows, yields rows x columns about that many at a time.
        rows: How many there are in all, so that too many are refused at once.
        words: By column, the words that its numbers stand for.
    """

    def __init__(
        self,
        header: Header,
        pieces: Callable[[int], Iterable[Array]],
        rows: int,
        words: Mapping[int, Sequence[str]] | None = None,
    ) -> None:
        width = len(header.names)
        if not 1 <= width <= MAX_COLUMNS:
            raise InputError(f"{width} channels; 1 to {MAX_CHANNELS} are supported")
        check_size(rows * width)
        self.header, self._pieces, self._words = header, pieces, words or {}
        self.stamps: Stamps = []
        self.rows_read = 0
        start = next(iter(pieces(max(200, 24_000 // width))), None) if rows else None
        if start is None or not len(start):
            raise NoSignalError("it holds no samples")
        self.sample = [
            [self._cell(column, value) for column, value in enumerate(row)]
            for row in start.tolist()
        ]

    @staticmethod
    def of(array: Array) -> "ArrayTable":
        """Of samples x channels, or of the reverse if only that can be meant."""
        if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or not array.size:
            raise InputError(
                f"it holds {array.dtype} of shape {array.shape}, not samples x channels"
            )
        array = array.reshape(len(array), -1)
        if is_turned(array.shape):
            log.warning("taking the array of shape %s as channels x samples", array.shape)
            array = array.T
        header = Header([""] * array.shape[1])
        return ArrayTable(header, lambda rows: _in_pieces(array, rows), len(array))

    def number(self, cell: str) -> float:
        try:
            value = float(cell)
        except ValueError:
            return math.nan
        return value if abs(value) < ABSURD else math.nan

    def blocks(
        self, channels: Sequence[int], coders: Mapping[int, Coder], clocks: Sequence[int]
    ) -> Iterator[Array]:
        self.stamps, done = [], 0
        for piece in self._pieces(_PIECE_VALUES // len(self.header.names)):
            block = [piece[:, channels]]
            if not (finite := np.isfinite(block[0]).all(axis=1)).all():
                raise InputError(f"row {done + finite.argmin() + 1} has a value that is no number")
            for index, coder in coders.items():
                values, inverse = np.unique(piece[:, index], return_inverse=True)
                codes = [[coder(self._cell(index, value))] for value in values.tolist()]
                block.append(np.array(codes)[inverse])
            for row in stamp_rows(len(piece), first=not done) if clocks else ():
                self.stamps.append((done + row, list(map(str, piece[row, clocks].tolist()))))
            self.rows_read = done = done + len(piece)
            yield np.hstack(block)

    def _cell(self, column: int, value: float) -> str:
        return self._words[column][int(value)] if column in self._words else str(value)


def is_turned(shape: Sequence[int]) -> bool:
    """Whether a matrix has too many columns for channels, and few enough rows."""
    return shape[0] <= MAX_CHANNELS < shape[1]


def _in_pieces(array: Array, rows: int) -> Iterator[Array]:
    return (array[start : start + rows] for start in range(0, len(array), rows))
