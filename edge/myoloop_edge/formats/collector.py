"""Takes samples in any unit and amount, and brings them to int16 once their range is known."""

import logging
import math
import mmap
import tempfile
import weakref
from collections.abc import Iterator
from typing import IO

import numpy as np

from myoloop_edge.data.armband import MAX_CHANNELS
from myoloop_edge.data.recording import nearest_counts
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import MAX_UNPACKED_BYTES

MAX_VALUES = MAX_UNPACKED_BYTES // 4
ABSURD = 1e30
"""No reading or time stamp is this large, so such a value counts as no number."""
_IN_MEMORY_BYTES = 32 << 20
_PIECE_VALUES = 1 << 19
_MAX_DECIMALS = 9
_PEAK_COUNTS = 24_000
"""Leaves room for a stronger recording to be brought to the same scale."""
_COUNTS_PER_STEP = 16
"""The signal is well resolved if it typically moves this far from one sample to the next."""
_COARSE_COUNTS = 4
"""Rounding adds noise of about a tenth to a channel that typically moves this far."""

log = logging.getLogger("myoloop")


def check_size(values: int) -> None:
    if values > MAX_VALUES:
        raise InputError(f"more than {MAX_VALUES:,} values, which is the limit; split it")


class Collector:
    """Keeps what does not fit in a few megabytes in a temporary file."""

    def __init__(self) -> None:
        self.rows = self.channels = 0
        self._file = self._temporary()
        self._dtype: type[np.generic] = np.int16
        self._low = self._high = self._travel = np.zeros(0)
        self._steps = 0
        self._decimals = 0

    def add(self, values: Array) -> None:
        """Append finite samples x channels."""
        if not len(values):
            return
        channels = values.shape[1]
        if not self.rows:
            if not 1 <= channels <= MAX_CHANNELS:
                raise InputError(
                    f"{channels} channels; 1 to {MAX_CHANNELS} are supported, one in each column"
                )
            self.channels, self._travel = channels, np.zeros(channels)
            self._low, self._high = np.full(channels, np.inf), np.full(channels, -np.inf)
        if channels != self.channels:
            raise InputError(f"{channels} channels, but what came before has {self.channels}")
        check_size((self.rows + len(values)) * channels)
        self._low = np.minimum(self._low, values.min(axis=0))
        self._high = np.maximum(self._high, values.max(axis=0))
        peak = max(-self._low.min(), self._high.max())
        if not peak < ABSURD:
            raise InputError("a value is not a number, or is absurdly large")
        steps = np.abs(np.diff(values[:256].astype(float), axis=0))
        if len(steps):
            self._travel, self._steps = self._travel + np.median(steps, axis=0), self._steps + 1
        if values.dtype.kind == "f":
            self._decimals = _count_decimals(values, at_least=self._decimals)
        if self._dtype is np.int16 and (self._decimals or not _fits(self._low, self._high)):
            self._widen()
        self._file.write(values.astype(self._dtype).tobytes())
        self.rows += len(values)

    def finish(self, rate_hz: float, envelope: bool) -> tuple[Array, float, Array | None]:
        """Counts, scale and offsets, with values = counts * scale + offsets."""
        if self._dtype is np.int16:
            return self._mapped(self._file), 1.0, None
        low, high = self._low, self._high
        # An envelope's zero means something. For raw signal only a real offset is taken out.
        offset = np.where(np.abs(low + high) > (high - low) / 2, (low + high) / 2, 0.0)
        offset *= not envelope
        peak = float(np.maximum(high - offset, offset - low).max())
        scale, pieces = 10.0**-self._decimals, self._pieces()
        if self._decimals > _MAX_DECIMALS or peak / scale > 32767:
            scale = _scale_for(peak)
            typical = float(np.median(self._travel)) / max(1, self._steps)
            if not envelope and scale > typical / _COUNTS_PER_STEP > 0:
                levelled = _scale_for(max(np.abs(piece).max() for piece in self._levelled(rate_hz)))
                if levelled <= scale / 4:
                    log.warning("the baseline drifts too far for int16, and was taken out")
                    scale, offset, pieces = levelled, 0 * offset, self._levelled(rate_hz)
            self._warn_of_coarse_channels(scale)
            if scale > typical > 0:
                widest = int(np.argmax(high - low))
                log.warning(
                    "channel %d spans %g to %g, which leaves little resolution for the rest; "
                    "cut out the spike, or leave the channel out with --columns",
                    widest + 1,
                    low[widest],
                    high[widest],
                )
        offset = np.rint(offset / scale) * scale
        counts = self._temporary()
        for piece in pieces:
            counts.write(nearest_counts((piece - offset) / scale).tobytes())
        return self._mapped(counts), scale, offset if offset.any() else None

    @property
    def constant_channels(self) -> list[int]:
        return [int(index) for index in np.flatnonzero(self._low == self._high)]

    def _widen(self) -> None:
        """Keep float64 from now on, as int16 no longer holds the values."""
        wide = self._temporary()
        for piece in self._pieces():
            wide.write(piece.astype(float).tobytes())
        self._file.close()
        self._file, self._dtype = wide, np.float64

    def _warn_of_coarse_channels(self, scale: float) -> None:
        steps = self._travel / max(1, self._steps)
        coarse = (steps > 0) & (steps < _COARSE_COUNTS * scale) & (steps < steps.max() / 30)
        for index in np.flatnonzero(coarse)[:16].tolist():
            log.warning(
                "channel %d is %.0f times weaker than channel %d, so int16 leaves it coarse; "
                "if one of them is not EMG, leave it out with --columns",
                index + 1,
                steps.max() / steps[index],
                steps.argmax() + 1,
            )

    def _temporary(self) -> IO[bytes]:
        file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file

    def _pieces(self, multiple: int = 1) -> Iterator[Array]:
        rows = max(1, _PIECE_VALUES // self.channels // multiple) * multiple
        self._file.seek(0)
        while data := self._file.read(rows * self.channels * np.dtype(self._dtype).itemsize):
            yield np.frombuffer(data, self._dtype).reshape(-1, self.channels)

    def _levelled(self, rate_hz: float) -> Iterator[Array]:
        """The samples less a line that meets them once a second, far below the EMG band."""
        second, last = round(rate_hz), None
        for piece in self._pieces(second):
            times = np.arange(len(piece))
            knots = np.union1d(times[second - 1 :: second], times[-1:])
            heights = np.vstack([piece[:1] if last is None else last, piece[knots]])
            last = piece[-1:]
            lines = [np.interp(times, [-1, *knots], column) for column in heights.T]
            yield piece - np.column_stack(lines)

    def _mapped(self, file: IO[bytes]) -> Array:
        data: bytearray | mmap.mmap
        if 2 * self.rows * self.channels > _IN_MEMORY_BYTES:
            file.flush()
            data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        else:
            file.seek(0)
            data = bytearray(file.read())
        return np.ndarray((self.rows, self.channels), np.int16, data)


def _count_decimals(values: Array, at_least: int) -> int:
    """How many decimal places write these values exactly; one more than the limit if none do."""
    for decimals in range(at_least, _MAX_DECIMALS + 1):
        shifted = values.astype(float) * 10.0**decimals
        if np.all(np.abs(shifted - np.rint(shifted)) <= 1e-13 * np.abs(shifted)):
            return decimals
    return _MAX_DECIMALS + 1


def _fits(low: Array, high: Array) -> bool:
    return bool(low.min() >= -32768 and high.max() <= 32767)


def _scale_for(peak: float) -> float:
    """A power of two, so that moving between two scales is a shift."""
    return 2.0 ** math.ceil(math.log2(peak / _PEAK_COUNTS)) if peak > 1e-30 else 1.0
