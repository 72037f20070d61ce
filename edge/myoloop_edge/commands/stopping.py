"""Ending a command in good order, whichever signal asks for it."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress


@contextmanager
def until_stopped() -> Iterator[None]:
    """Make Ctrl-C, SIGTERM and a closed terminal end the block in good order."""
    with interruptible(), suppress(KeyboardInterrupt):
        yield


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGTERM and a closed terminal act as Ctrl-C does."""
    names = ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ()
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    before = {
        number: signal.signal(number, signal.default_int_handler)
        for number in numbers
        if signal.getsignal(number) != signal.SIG_IGN  # As under nohup.
    }
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
