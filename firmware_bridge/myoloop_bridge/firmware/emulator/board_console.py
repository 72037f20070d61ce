"""The REPL's port, whose writes block as a board's do when the host does not take them."""

import io
import select
import sys
import time

from board_setup import FOLDER, PLATFORM, PROFILE

POLL, INVALID = 3, -22  # An ioctl's request, and its answer to any other.
READING, PULLED = ord("r"), ord("p")  # Any other cable is plugged into a host that does not read.
STM32 = PLATFORM == "pyboard"
BUFFER_BYTES, TIMEOUT_MS = 1024 if STM32 else 256, 500
cable_file, waits_file = open(FOLDER + "/cable", "rb"), open(FOLDER + "/waits", "ab")


class Stdin(io.IOBase):
    def __init__(self) -> None:
        self.buffer, self.poll = self, select.poll()
        self.poll.register(sys.stdin, select.POLLIN)

    def readinto(self, block: bytearray) -> int:
        return sys.stdin.buffer.readinto(block)

    def ioctl(self, request: int, events: int) -> int:
        if request != POLL:
            return INVALID
        for _ in self.poll.ipoll(0):
            return events & select.POLLIN
        return 0


class Stdout(io.IOBase):
    """TinyUSB's, or STM32's on a board that has a second REPL on a UART, or a UART alone."""

    def __init__(self) -> None:
        self.buffer, self.held, self.frame, self.state = self, b"", 0, bytearray(1)

    def cable(self) -> int:
        cable_file.seek(0)
        cable_file.readinto(self.state)
        if self.state[0] == READING and self.held:
            sys.stdout.buffer.write(self.held)
            self.held = b""
        return self.state[0]

    def frame_number(self) -> int:
        if self.cable() != PULLED:
            self.frame = time.ticks_ms() & 0x7FF
        return self.frame

    def ioctl(self, request: int, events: int) -> int:
        if request != POLL:
            return INVALID
        writable = self.cable() == PULLED or STM32 or len(self.held) < BUFFER_BYTES
        return events & select.POLLOUT if writable else 0

    def write(self, data: bytes) -> int:
        if baud := PROFILE["console_baud"]:
            time.sleep_us(10_000_000 * len(data) // baud)
        if self.cable() == READING:
            return sys.stdout.buffer.write(data)
        if baud:
            return len(data)
        taken = bytes(data[: BUFFER_BYTES - len(self.held)])
        self.held += taken
        for _ in range(len(data) - len(taken) if STM32 else len(taken) < len(data)):
            if self.cable() != READING:
                waits_file.write(b"!")
                time.sleep_ms(TIMEOUT_MS)
        return len(data) if STM32 else len(taken)


class UsbVcp(io.IOBase):
    """STM32's USB alone. It does not notice a pulled cable, but it polls truly."""

    def __init__(self, stdout: Stdout) -> None:
        self.stdout = stdout

    def isconnected(self) -> bool:
        return True

    def ioctl(self, request: int, events: int) -> int:
        if request != POLL:
            return INVALID
        self.stdout.cable()
        return events & select.POLLOUT if len(self.stdout.held) <= BUFFER_BYTES // 2 else 0
