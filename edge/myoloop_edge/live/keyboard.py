"""Single key presses, without waiting for one."""

import os
import select
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress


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
