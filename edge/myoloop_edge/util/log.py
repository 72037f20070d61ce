"""Where a command shows the warnings and notes that the library logs."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


def printable(text: str) -> str:
    """One line with no control character, for terminals, logs and XML."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def to_stderr(line: str) -> None:
    print(line, file=sys.stderr)


@contextmanager
def logging_to(show: Callable[[str], object], level: int = logging.INFO) -> Iterator[None]:
    """Send Myoloop's log to `show`, a line at a time, and nowhere else."""

    class Handler(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            line = printable(record.getMessage())
            show(f"warning: {line}" if record.levelno >= logging.WARNING else line)

    log = logging.getLogger("myoloop")
    before = log.level, log.propagate, log.handlers
    log.propagate, log.handlers = False, [Handler()]
    log.setLevel(level)
    try:
        yield
    finally:
        level, log.propagate, log.handlers = before
        log.setLevel(level)
