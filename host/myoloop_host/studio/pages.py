"""The pages that are open, and what they are told."""

from collections import deque
from collections.abc import Callable
from typing import Any

_KEPT_NOTICES = 3


class Pages:
    """Any thread may `tell`. All else is called under the studio's lock."""

    def __init__(self) -> None:
        self.state: dict[str, Any] = {"serial": 0}
        """What changes seldom. It is replaced whole."""
        self.listeners: tuple[Callable[[], None], ...] = ()
        self._notices: deque[str] = deque(maxlen=_KEPT_NOTICES)

    def add(self, listener: Callable[[], None]) -> None:
        self.listeners += (listener,)

    def remove(self, listener: Callable[[], None]) -> None:
        self.listeners = tuple(other for other in self.listeners if other is not listener)

    def notify(self, notice: str) -> None:
        """It is part of every state that is published, until it is dismissed."""
        if notice not in self._notices:
            self._notices.append(notice)

    def dismiss(self) -> None:
        self._notices.clear()

    def publish(self, state: dict[str, Any]) -> None:
        self.state = {**state, "serial": self.state["serial"] + 1, "notices": list(self._notices)}
        self.tell()

    def tell(self) -> None:
        for listener in self.listeners:
            listener()
