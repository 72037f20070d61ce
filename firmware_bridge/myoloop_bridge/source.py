"""`--source serial:PORT[,baud=N]`: an armband, or a board, that sends Myoloop's frames."""

import logging
import time
from collections import deque
from contextlib import suppress

from myoloop_bridge import protocol
from myoloop_bridge.client import Client
from myoloop_bridge.protocol import Configure, Info, Option, Samples
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.sources.base import READ_TIMEOUT_S, Block, Source, Stream
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.key_values import split_options, whole

_OPEN_TIMEOUT_S = 3.0
_ASK_AGAIN_S = 0.25
_TOKEN = 1
_BITS_A_VALUE = 20  # Two bytes, each with its start and stop bit.
_log = logging.getLogger("myoloop")


class SerialSource(Source):
    def __init__(self, port: str, baud: int | None) -> None:
        self.port, self._baud = port, baud
        self.info: Info | None = None
        """What the board last said of itself. An armband that only sends says nothing."""
        self._client: Client | None = None
        self._warned = False

    def open(self) -> Stream:
        self._client = Client(self.port, self._baud, _OPEN_TIMEOUT_S)
        self._counter = protocol.SampleCounter()
        self._frames: deque[Samples] = deque()
        self._ask_for_signal(self._client)
        deadline = time.monotonic() + _OPEN_TIMEOUT_S
        while not self._frames:
            if time.monotonic() > deadline:
                baud = self._baud or f"{protocol.BAUD} or {protocol.REPL_BAUD}"
                raise OSError(f"no samples come from {self.port} at {baud} baud")
            self._listen(self._client)
        self._kind = _kind(self._frames[0])
        channels, rate_mhz = self._kind
        return Stream(channels, rate_mhz / 1000 or None, scale=None)

    def read(self) -> Block | None:
        assert self._client
        if not self._frames:
            self._listen(self._client)
        while self._frames:
            frame = self._frames.popleft()
            if _kind(frame) != self._kind:
                raise OSError(f"{self.port} changed its channels or its rate")
            if (jump := self._counter.admit(frame)) is not None:
                if jump:
                    self._check_bandwidth(self._client.baud)
                # A counter that went back has started again, after a loss of unknown length.
                return Block(frame.emg, jump if jump < protocol.COUNTER_SPAN // 2 else 1)
        return None

    def close(self) -> None:
        if self._client:
            with self._client, suppress(OSError):
                self._client.send(Configure(_TOKEN, 0, protocol.STALL_MS))
            self._client = None

    def _check_bandwidth(self, baud: int) -> None:
        """Only after a loss, as USB carries more than its baud rate says."""
        channels, rate_mhz = self._kind
        needed = _BITS_A_VALUE * channels * rate_mhz // 1000
        if needed > baud and not self._warned:
            self._warned = True
            _log.warning(
                f"samples are lost: they need over {needed} baud, and {self.port} runs at {baud}. "
                "Use the board's own USB socket, or fewer channels"
            )

    def _ask_for_signal(self, client: Client) -> None:
        client.send(Configure(_TOKEN, Option.RAW, protocol.STALL_MS))
        self._heard = time.monotonic()

    def _listen(self, client: Client) -> None:
        for message in client.read(READ_TIMEOUT_S):
            if isinstance(message, Samples):
                self._frames.append(message)
                self._heard = time.monotonic()
            elif isinstance(message, Info):
                self.info = message
        if time.monotonic() - self._heard > _ASK_AGAIN_S:
            self._ask_for_signal(client)  # A board forgets at each reset that it was asked.


def _kind(frame: Samples) -> tuple[int, int]:
    return frame.emg.shape[1], frame.rate_mhz


def make(argument: str, overrides: Overrides) -> SerialSource:
    port, options = split_options(argument, baud="")
    if not port:
        raise InputError("name the port, as in serial:/dev/ttyACM0")
    return SerialSource(port, whole(options, "baud", 300, 20_000_000) if options["baud"] else None)
