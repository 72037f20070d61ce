"""A line of numbers for each sample, as an Arduino prints them: `lines:PORT[,baud=N]`."""

import logging
import math
import re
import time
from collections import deque

import numpy as np
import serial

from myoloop_edge.data.armband import MIN_ENVELOPE_RATE_HZ
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.sources.base import Block, Source, Stream
from myoloop_edge.sources.ports import BAUD, make_port, open_port
from myoloop_edge.util.key_values import split_options

_BOOT_S = 5.0
"""Opening the port restarts most boards."""
_STEADY_LINES = 20
_STEADY_S = _STEADY_LINES / MIN_ENVELOPE_RATE_HZ
_MAX_LINE_BYTES = 8192
_NAME = re.compile(rb"[A-Za-z_][\w ]*[:=]")  # The Serial Plotter's `name:value`.
_SEPARATORS = bytes.maketrans(b",;", b"  ")

log = logging.getLogger("myoloop")


class Lines(Source):
    def __init__(self, port: serial.Serial, all_columns: bool, envelope: bool = False) -> None:
        self._port, self._all_columns, self._envelope = port, all_columns, envelope
        self._pending = b""
        self._width = self._first = self._torn = 0

    def open(self) -> Stream:
        open_port(self._port)
        self._pending, self._torn = b"", 0
        rows: deque[list[float]] = deque(maxlen=_STEADY_LINES)
        deadline = time.monotonic() + _BOOT_S
        while len(rows) < _STEADY_LINES or len({len(row) for row in rows}) > 1 or not rows[0]:
            if time.monotonic() > deadline + _STEADY_S * bool(rows):
                what = "no steady lines of numbers" if rows or self._pending else "nothing"
                raise OSError(f"{self._port.port} sends {what} at baud={self._port.baudrate}")
            rows.extend(self._rows())
        if not self._width:
            steps = np.diff([row[0] for row in rows])
            counts = steps.min() >= 0 and np.mean(steps > 0) > 0.4 and np.all(steps % 1 == 0)
            if self._envelope:  # A smooth envelope may rise for this long too, but not as evenly.
                counts &= steps.min() > 0 and np.ptp(steps) <= max(1, np.median(steps) / 4)
            self._first = int(bool(counts) and len(rows[0]) > 1 and not self._all_columns)
            if self._first:
                log.info("the first number of each line only rises, and is left out as a clock")
        self._width = len(rows[0])
        return Stream(self._width - self._first, None)

    def read(self) -> Block | None:
        rows = self._rows()
        whole = [row[self._first :] for row in rows if len(row) == self._width]
        # A line without any number is a message, not a lost sample.
        self._torn += sum(map(bool, rows)) - len(whole)
        if not whole:
            return None
        lost, self._torn = self._torn, 0
        return Block(np.array(whole), lost)

    def close(self) -> None:
        self._port.close()

    def _rows(self) -> list[list[float]]:
        data = self._pending + self._port.read(max(1, self._port.in_waiting))
        *lines, pending = data.replace(b"\r", b"\n").split(b"\n")
        self._pending = pending[-_MAX_LINE_BYTES:]
        return [_numbers(line) for line in lines if line.strip()]


def _numbers(line: bytes) -> list[float]:
    """The line's numbers, up to the first thing that is not one."""
    numbers = []
    for cell in _NAME.sub(b" ", line).translate(_SEPARATORS, b"()[]").split():
        try:
            number = float(cell)
        except ValueError:
            break
        if not math.isfinite(number):
            break
        numbers.append(number)
    return numbers


def make(argument: str, overrides: Overrides) -> Source:
    port = make_port(*split_options(argument, baud=BAUD))
    return Lines(port, overrides.columns is not None, overrides.envelope)
