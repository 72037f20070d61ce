"""The host's end of the serial protocol."""

import os
import secrets
import time
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import TypeVar

import serial

from myoloop_bridge import console, protocol
from myoloop_bridge.protocol import Ask, Configure, Decided, Info, Message, Ping, Pong
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError, InputError

_POLL_S = 0.005
_RETRY_S = 0.5
_BAUD_TRIAL_S = 0.4  # A running board speaks unasked every 150 ms.

Answer = TypeVar("Answer", Info, Pong)


class Client(AbstractContextManager["Client"]):
    """A lost port raises OSError, and a board that stays silent CheckError.

    With no `baud`, each question that goes unanswered tries the other of the two usual rates.
    """

    def __init__(self, port: str, baud: int | None = None, timeout_s: float = 30) -> None:
        self._baud_known, self._baud_tried = baud is not None, time.monotonic()
        self.port, self._timeout_s = port, timeout_s
        self._decoder = protocol.Decoder()
        self._unread: list[Message] = []
        self.traceback: str | None = None
        """The first that the board printed."""
        try:
            self._serial = serial.Serial(
                port,
                protocol.BAUD if baud is None else baud,
                timeout=_POLL_S,
                write_timeout=timeout_s,
                exclusive=True,
            )
        except serial.SerialException as error:
            busy = isinstance(error.__context__, BlockingIOError)
            cause = os.strerror(error.errno) if error.errno else "it is not a serial port"
            raise OSError(
                f"cannot open {port}: {'another program is using it' if busy else cause}"
            ) from error
        except ValueError as error:
            raise InputError(f"cannot open {port}: {error}") from error

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._serial.close()

    @property
    def baud(self) -> int:
        return int(self._serial.baudrate)

    @property
    def text(self) -> str:
        """The board's latest output that was no frame."""
        return self._decoder.text

    @property
    def last_words(self) -> str:
        return console.last_words(self.text, self.traceback)

    def echo_to(self, show: Callable[[bytes], object]) -> None:
        self._decoder.on_text = show

    def write(self, data: bytes) -> None:
        self._serial.write(data)

    def send(self, message: Message) -> None:
        if isinstance(message, Ask | Configure) and not self._baud_known:
            self._search_baud()
        self.write(protocol.encode(message))

    def read(self, timeout_s: float) -> list[Message]:
        """The messages that have come, as soon as there are any."""
        deadline = time.monotonic() + timeout_s
        if self._serial.in_waiting:
            self._receive()
        while not self._unread and time.monotonic() < deadline:
            self._receive()
        messages, self._unread = self._unread, []
        return messages

    def info(self) -> Info:
        return self._request(Ask, Info)

    def configure(self, options: int, stall_ms: int = protocol.STALL_MS) -> Info:
        """What the board said before it answered is dropped."""
        return self._request(lambda token: Configure(token, options, stall_ms), Info, drop=True)

    def settle(self) -> list[Message]:
        """All that the board has to say about what was sent so far."""
        self._request(Ping, Pong)
        return self.read(0)

    def replay(self, emg: Array, rate_hz: float, first: int = 0) -> list[Decided]:
        """Send samples in lockstep, a hop at a time, and gather the decisions."""
        messages = []
        for frame in protocol.sample_frames(emg, rate_hz, first, self.info().hop):
            self.send(frame)
            messages += self.settle()
        return [message for message in messages if isinstance(message, Decided)]

    def _search_baud(self) -> None:
        self._receive()
        if not self._baud_known and time.monotonic() - self._baud_tried > _BAUD_TRIAL_S:
            usual = self.baud == protocol.BAUD
            self._serial.baudrate = protocol.REPL_BAUD if usual else protocol.BAUD
            self._baud_tried = time.monotonic()

    def _receive(self) -> None:
        self._unread += self._decoder.feed(self._serial.read(self._serial.in_waiting or 1))
        self._baud_known |= bool(self._unread)
        self.traceback = self.traceback or console.find_traceback(self.text)
        if version := self._decoder.newer_version:
            raise InputError(
                f"{self.port} speaks version {version} of the protocol, newer than the "
                f"{protocol.VERSION} of this Myoloop; upgrade Myoloop"
            )

    def _request(
        self, request: Callable[[int], Message], answer: type[Answer], drop: bool = False
    ) -> Answer:
        """Ask until the latest request is answered, as a board that is starting hears nothing."""
        deadline, patience_s = time.monotonic() + self._timeout_s, _RETRY_S
        asked: set[int] = set()
        while time.monotonic() < deadline:
            token = 1 + secrets.randbelow(protocol.COUNTER_SPAN - 1)
            self.send(request(token))
            again, seen = min(deadline, time.monotonic() + patience_s), len(self._unread)
            while time.monotonic() < again:
                self._receive()
                for index, message in enumerate(self._unread[seen:], seen):
                    if isinstance(message, answer) and message.token == token:
                        self._unread[: index + 1] = [
                            one
                            for one in ([] if drop else self._unread[:index])
                            if not (isinstance(one, answer) and one.token in asked)
                        ]
                        return message
                seen = len(self._unread)
            asked.add(token)
            patience_s *= 1.5
        raise CheckError(
            f"no answer from Myoloop's firmware on {self.port} in {self._timeout_s:g} s"
            + (self.last_words or "; is it running?")
        )
