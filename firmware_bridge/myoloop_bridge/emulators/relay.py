"""A pseudo-terminal that lasts while the process behind it comes and goes, like a USB port."""

import os
import queue
import select
import subprocess
import termios
import threading
import tty
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from typing import Self

from myoloop_edge.util.processes import tether

_BUFFER_BYTES = 1 << 20
_UNPLUGGED_POLL_S = 0.01


class EmulatedBoard:
    """It starts powered. One thread owns the process, and relays its standard input and output.

    With a `baud` the port is a UART, and at any other rate both ends get only garbage.
    """

    def __init__(
        self, command: Sequence[str], pass_fds: Sequence[int] = (), baud: int | None = None
    ) -> None:
        self._command, self._pass_fds, self._baud = list(command), pass_fds, baud
        self._cleanup = ExitStack()
        self._master, slave = os.openpty()
        tty.setraw(slave)
        self.port = os.ttyname(slave)
        os.close(slave)
        os.set_blocking(self._master, False)
        self._woken, self._wake = os.pipe()
        for descriptor in (self._master, self._woken, self._wake):
            self._cleanup.callback(os.close, descriptor)
        self._orders: queue.SimpleQueue[tuple[Callable[[], None], Future[None]]]
        self._orders = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._to_board, self._to_host, self._last_output = bytearray(), bytearray(), b""
        self._bytes_until_cut: int | None = None
        self._closed = self.powered = False
        self._thread = threading.Thread(target=self._relay, daemon=True, name="myoloop relay")
        self._thread.start()
        self.power_on()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def power_on(self) -> None:
        self._order(self._start)

    def power_off(self) -> None:
        self._order(self._kill)

    def reset(self) -> None:
        self.power_off()
        self.power_on()

    def close(self) -> None:
        if not self._closed:
            self._order(self._finish)
            self._thread.join()
            self._cleanup.close()

    def _order(self, action: Callable[[], None]) -> None:
        if self._closed:
            raise ValueError("the board is closed")
        done: Future[None] = Future()
        self._orders.put((action, done))
        os.write(self._wake, b"!")
        done.result()

    # The rest runs on the relay's thread.

    def _start(self, arguments: Sequence[str] = ()) -> None:
        if self._process:
            return
        self._process = subprocess.Popen(
            [*tether("KILL"), *self._command, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=self._pass_fds,
            process_group=0,
        )
        assert self._process.stdin
        os.set_blocking(self._process.stdin.fileno(), False)

    def _kill(self) -> None:
        if self._process:
            with self._process:
                self._process.kill()
        self._process = None
        self._to_board.clear()

    def _finish(self) -> None:
        self._kill()
        self._closed = True

    def _ended(self, status: int) -> None:
        """The process has ended by itself, and the board is off unless this starts it again."""

    def _relay(self) -> None:
        hangup = select.poll()
        hangup.register(self._master, 0)
        while not self._closed:
            self.powered = self._process is not None
            plugged = not hangup.poll(0)
            if not plugged:
                self._from_host()  # What a host wrote just before it closed the port.
                self._to_host.clear()
            readers: dict[int, Callable[[], None]] = {self._woken: self._obey}
            writers: dict[int, Callable[[], None]] = {}
            if plugged and len(self._to_board) < _BUFFER_BYTES:
                readers[self._master] = self._from_host
            if self._to_host:
                writers[self._master] = self._give_host
            if (process := self._process) and process.stdin and process.stdout:
                if len(self._to_host) < _BUFFER_BYTES:
                    readers[process.stdout.fileno()] = self._from_board
                if self._to_board:
                    writers[process.stdin.fileno()] = self._give_board
            timeout_s = 0.1 if plugged else _UNPLUGGED_POLL_S
            readable, writable, _ = select.select(readers, writers, [], timeout_s)
            for step in [*map(writers.__getitem__, writable), *map(readers.__getitem__, readable)]:
                if self._process is process:
                    with suppress(OSError):  # A closed port or pipe shows in the next round.
                        step()

    def _obey(self) -> None:
        os.read(self._woken, 1)
        action, done = self._orders.get()
        try:
            action()
        except OSError as error:
            done.set_exception(error)
        else:
            self.powered = self._process is not None
            done.set_result(None)

    def _on_the_line(self, data: bytes) -> bytes:
        if self._baud and termios.tcgetattr(self._master)[4] != getattr(termios, f"B{self._baud}"):
            return b"\xfe" * len(data)
        return data

    def _from_host(self) -> None:
        with suppress(OSError):
            data = os.read(self._master, 1 << 16)
            self._to_board += self._on_the_line(data) if self._process else b""

    def _give_host(self) -> None:
        del self._to_host[: os.write(self._master, self._to_host)]

    def _give_board(self) -> None:
        assert self._process
        assert self._process.stdin
        if self._bytes_until_cut == 0:
            self._bytes_until_cut = None
            self._kill()
            return
        count = os.write(self._process.stdin.fileno(), self._to_board[: self._bytes_until_cut])
        del self._to_board[:count]
        if self._bytes_until_cut:
            self._bytes_until_cut -= count

    def _from_board(self) -> None:
        assert self._process
        assert self._process.stdout
        if data := os.read(self._process.stdout.fileno(), 1 << 16):
            self._to_host += self._on_the_line(data)
            self._last_output = (self._last_output + data)[-16:]
        else:
            status = self._process.wait()
            self._kill()
            self._ended(status)
