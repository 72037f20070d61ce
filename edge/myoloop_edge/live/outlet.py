"""Hands items to a consumer on a thread of its own, so that a slow one holds up nobody."""

import io
import math
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from typing import Generic, TextIO, TypeVar

Item = TypeVar("Item")

_DRAIN_S = 2.0


class Outlet(Generic[Item]):
    """Keeps the newest `depth` items, and skips one that has waited `stale_s` if a newer is there.

    What the consumer raises is raised by the next `put`, or by `close`.
    """

    def __init__(
        self, consume: Callable[[Item], object], depth: int, stale_s: float = math.inf
    ) -> None:
        self.dropped = 0
        self._consume, self._stale_s = consume, stale_s
        self._items: deque[tuple[float, Item]] = deque(maxlen=depth)
        self._changed = threading.Condition()
        self._closed = False
        self._error: BaseException | None = None
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def put(self, item: Item, wait: bool = False) -> None:
        """Make room by dropping the oldest item or, with `wait`, by waiting."""
        with self._changed:
            while wait and len(self._items) == self._items.maxlen and not self._error:
                self._changed.wait()
            if self._error:
                raise self._error
            self.dropped += len(self._items) == self._items.maxlen
            self._items.append((time.monotonic(), item))
            self._changed.notify_all()

    def close(self, wait: bool = False) -> None:
        """Deliver what is left; without `wait`, give up on a consumer that is stuck."""
        with self._changed:
            self._closed = True
            self._changed.notify_all()
        self._thread.join(None if wait else _DRAIN_S)
        if self._error:
            raise self._error

    def _serve(self) -> None:
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._items or self._closed)
                    if not self._items:
                        return
                    when, item = self._items.popleft()
                    self._changed.notify_all()
                    if self._items and time.monotonic() - when > self._stale_s:
                        self.dropped += 1
                        continue
                self._consume(item)
        except BaseException as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()


def write_through(file: TextIO, text: str) -> None:
    """Write past the file's buffer, whose lock a stuck thread would keep Python from exiting by."""
    try:
        descriptor = file.fileno()
    except io.UnsupportedOperation:
        file.write(text)
        return
    data = text.encode(file.encoding, "replace")
    while data:
        data = data[os.write(descriptor, data) :]
