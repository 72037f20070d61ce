"""A few lines that are redrawn in place on a terminal."""

import os
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from myoloop_edge.live.outlet import Outlet, write_through

BOLD, RED, GREEN, YELLOW, PLAIN = "1", "1;31", "1;32", "1;33", ""
Line = tuple[str, str]
"""Text, and its style."""

_CLEAR_BELOW = "\x1b[J"
_FRAME_S = 0.07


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
    full, empty = "█·" if is_unicode() else "#."
    filled = round(width * min(max(share, 0), 1))
    return full * filled + empty * (width - filled)


def is_unicode() -> bool:
    return sys.stderr.encoding.lower().startswith("utf")
