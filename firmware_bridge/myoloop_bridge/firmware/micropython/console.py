"""The REPL's port, which is the host's. Nothing here waits for the host.

A write that the host does not take would block for 500 ms: on STM32 for each byte, and in some
versions for ever. So the native module queues what it has to say, and asks `can_write` first.
"""

import select
import sys
import time

import machine
import myoloop_core as core

HOST, BLOCK_BYTES, CTRL_C = 0, 1024, 3
# Where each chip's USB controller keeps the number of the host's latest frame.
FRAME_REGISTERS = (
    ("RP2040", 0x50110048),
    ("RP2350", 0x50110048),
    ("SAMD51", 0x41000010),
    ("SAME51", 0x41000010),
    ("NRF52840", 0x40027520),
    ("MIMXRT106", 0x402E014C),
    ("ESP32C3", 0x60043024),
    ("ESP32C6", 0x6000F024),
)
# A host starts a frame every millisecond. After 3 ms with none, USB counts as suspended.
FRESH_US = 2500
# A piece takes USB microseconds, and a UART at 115200 baud 2.8 ms.
SLOW_WRITE_US = 1000


def polled(stream: object, event: int) -> object:
    poll = select.poll()
    poll.register(stream, event)
    return poll


def is_ready(poll: object) -> bool:
    for _ in poll.ipoll(0):
        return True
    return False


class UsbFrames:
    """Sees that the cable was pulled. The port then polls as writable, and yet a write blocks.

    It counts only once frames have been seen, as the host may be on a UART.
    """

    def __init__(self, register: int) -> None:
        self.register, self.frame = register, machine.mem32[register]
        self.looked_us = self.moved_us = time.ticks_us()
        self.seen = self.fresh = False

    def can_write(self) -> bool:
        now_us, frame = time.ticks_us(), machine.mem32[self.register]
        if frame != self.frame:
            self.seen, self.fresh, self.moved_us = True, True, self.looked_us
        self.frame, self.looked_us = frame, now_us
        self.fresh = self.fresh and 0 <= time.ticks_diff(now_us, self.moved_us) < FRESH_US
        return self.fresh or not self.seen


class Stm32Usb:
    """Polls USB alone, as a board with a second REPL on a UART always polls as writable."""

    def __init__(self, port: object) -> None:
        self.port, self.writable = port, polled(port, select.POLLOUT)

    def can_write(self) -> bool:
        return not self.port.isconnected() or is_ready(self.writable)


def find_usb() -> UsbFrames | Stm32Usb | None:
    if sys.platform == "pyboard":
        import pyb

        return Stm32Usb(pyb.USB_VCP()) if hasattr(pyb, "USB_VCP") else None
    for chip, register in FRAME_REGISTERS:
        if chip in getattr(sys.implementation, "_machine", ""):
            return UsbFrames(register)


class Console:
    def __init__(self) -> None:
        self.readable = polled(sys.stdin, select.POLLIN)
        self.writable, self.usb = polled(sys.stdout, select.POLLOUT), find_usb()
        self.block = bytearray(BLOCK_BYTES)
        self.heard_ms, self.last, self.typed = time.ticks_ms(), 0, None
        self.timed_out = self.slow = False

    def can_write(self) -> bool:
        """After a slow write it says no once, which lets the board's own signal in."""
        if self.timed_out or self.slow:
            self.slow = False
            return False
        return (not self.usb or self.usb.can_write()) and is_ready(self.writable)

    def write(self, piece: bytearray) -> None:
        """On a chip that `find_usb` does not know, one write may time out. No second one does."""
        before_us = time.ticks_us()
        self.timed_out = sys.stdout.buffer.write(piece) != len(piece)
        self.slow = time.ticks_diff(time.ticks_us(), before_us) > SLOW_WRITE_US

    def serve(self, state: bytearray) -> bool | None:
        """None if nothing came, and else whether the host wants the REPL."""
        block = self.block
        count = 0
        while count < BLOCK_BYTES and is_ready(self.readable):
            before = count
            count = core.read(sys.stdin.buffer, block, count)
            if count == before or block[count - 1] == CTRL_C:
                break
        if count:
            self.timed_out = False
            if self.usb and sys.platform == "esp32":
                self.usb.seen = False  # The host may have moved to the board's other socket.
            return self.interrupted(count) or bool(core.receive(state, HOST, block, count))

    def interrupted(self, count: int) -> bool:
        """Whether Enter and Ctrl-C, as mpremote sends them, came after a pause between frames."""
        now_ms = time.ticks_ms()
        paused = not 0 <= time.ticks_diff(now_ms, self.heard_ms) < (2000 if self.last else 20)
        if paused and self.block[0] != CTRL_C:
            self.typed = b""
        if self.typed is not None:
            self.typed += bytes(self.block[: min(count, 3)])
            if not b"\r\x03".startswith(self.typed):
                self.typed = None
        self.heard_ms, self.last = now_ms, self.block[count - 1]
        return self.typed == b"\r\x03"
