"""A few lines that are redrawn in place on a terminal, channel levels for them, and key presses."""

import math
import os
import select
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from myoloop_edge.arrays import Array
from myoloop_edge.live.outlet import Outlet, write_through

BOLD, RED, GREEN, YELLOW, PLAIN = "1", "1;31", "1;32", "1;33", ""
Line = tuple[str, str]
"""Text, and its style."""

_CLEAR_BELOW = "\x1b[J"
_FRAME_S = 0.07
_LEVEL_S = 0.2
_RANGE_DB = 48.0
_PEAK_OVER_REST = 20
_MAX_BARS = 16


def has_terminal() -> bool:
    return sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


class Panel:
    """Writes to stderr from threads of its own, so a frozen terminal holds up nobody.

    Notes scroll above the frame. Without `live` there are only the notes.
    """

    def __init__(self, live: bool) -> None:
        self.live = live
        self._frame: list[Line] = []
        self._height = 0
        self._drawn = 0.0
        self._writing = threading.Lock()
        self._notes = Outlet[str](self._note, 1000)
        self._frames = Outlet[list[Line]](self._show, 1)

    def say(self, line: str) -> None:
        self._notes.put(line)

    def draw(self, frame: Callable[[], list[Line]]) -> None:
        if self.live and time.monotonic() - self._drawn >= _FRAME_S:
            self._drawn = time.monotonic()
            self._frames.put(frame())

    def close(self) -> None:
        self._frames.put([])
        self._frames.close()
        self._notes.close()

    def _note(self, line: str) -> None:
        self._write(line + "\n")

    def _show(self, frame: list[Line]) -> None:
        self._frame = frame
        self._write("")

    def _write(self, note: str) -> None:
        with self._writing, suppress(OSError):  # A terminal that has gone stops nothing.
            if self.live:
                columns, rows = os.get_terminal_size(sys.stderr.fileno())
                frame = self._frame[: (rows or 24) - 1]
                lines = (_styled(text[: (columns or 80) - 1], style) for text, style in frame)
                up = f"\x1b[{self._height}A" if self._height else ""
                # Wrapping is off while the frame is drawn, so that its height is known.
                note = f"\r{up}{note and _CLEAR_BELOW + note}\x1b[?7l{''.join(lines)}\x1b[?7h"
                note, self._height = note + _CLEAR_BELOW, len(frame)
            write_through(sys.stderr, note)


def _styled(text: str, style: str) -> str:
    if style and not os.environ.get("NO_COLOR"):
        text = f"\x1b[{style}m{text}\x1b[0m"
    return f"{text}\x1b[K\n"


def bar(share: float, width: int = 30) -> str:
    full, empty = "█·" if _is_unicode() else "#."
    filled = round(width * min(max(share, 0), 1))
    return full * filled + empty * (width - filled)


def _is_unicode() -> bool:
    return sys.stderr.encoding.lower().startswith("utf")


class Levels:
    """Each channel's strength over the last moments, in decibels under the strongest seen."""

    def __init__(self) -> None:
        self._blocks: deque[tuple[float, Array]] = deque(maxlen=400)
        self._peak = 0.0

    def add(self, values: Array) -> None:
        self._blocks.append((time.monotonic(), values))

    def lines(self) -> list[Line]:
        blocks = self._blocks.copy()
        if not blocks:
            return []
        recent = [values for when, values in blocks if time.monotonic() - when < _LEVEL_S]
        levels = np.concatenate(recent or [blocks[-1][1][:1]]).std(axis=0).tolist()
        # A wearer starts at rest, which should not fill the bars.
        self._peak = max(self._peak or _PEAK_OVER_REST * max(levels), *levels)
        shares = [1 + 20 * math.log10(one / self._peak) / _RANGE_DB if one else 0 for one in levels]
        if len(levels) <= _MAX_BARS:
            rows = enumerate(zip(shares, levels, strict=True), 1)
            return [
                (f"channel {n:<3} {bar(share)} {level:.4g}", PLAIN) for n, (share, level) in rows
            ]
        steps = "_▁▂▃▄▅▆▇█" if _is_unicode() else "_.:-=+*#@"
        marks = "".join(steps[math.ceil(8 * max(share, 0))] for share in shares)
        return [(f"from {n + 1:<6} {marks[n : n + 32]}", PLAIN) for n in range(0, len(marks), 32)]


@contextmanager
def keyboard() -> Iterator[Callable[[], str] | None]:
    """A function that gives the key just pressed, or "". None if nobody is at a keyboard."""
    if not (sys.stdin and sys.stdin.isatty()):
        yield None
    elif sys.platform == "win32":
        import msvcrt

        yield lambda: msvcrt.getwch().replace("\r", "\n").lower() if msvcrt.kbhit() else ""
    else:
        import termios
        import tty

        descriptor = sys.stdin.fileno()

        def pressed() -> str:
            if not select.select([descriptor], [], [], 0)[0]:
                return ""
            return os.read(descriptor, 1).decode("latin-1").replace("\r", "\n").lower()

        before = termios.tcgetattr(descriptor)
        try:
            tty.setcbreak(descriptor)
            yield pressed
        finally:
            with suppress(termios.error):
                termios.tcsetattr(descriptor, termios.TCSAFLUSH, before)
