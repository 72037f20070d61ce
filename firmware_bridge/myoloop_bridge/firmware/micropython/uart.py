"""An armband that sends Myoloop's frames to a UART."""

import sys

import machine
import myoloop_core as core
from timers import start_timer

ARMBAND, BUFFER_BYTES, READ_BYTES = 1, 4096, 1024
NRF_BUFFER_BYTES = 64


class Uart:
    def __init__(self, port: int, baud: int, **pins: int | str | None) -> None:
        pins = {name: machine.Pin(pin) for name, pin in pins.items() if pin is not None}
        self.uart = machine.UART(port, baud, timeout=0, timeout_char=0, rxbuf=BUFFER_BYTES, **pins)
        self.block = bytearray(READ_BYTES)

    def serve(self, state: bytearray) -> int | None:
        if count := self.uart.readinto(self.block):
            core.receive(state, ARMBAND, self.block, count)
        return count

    def close(self) -> None:
        self.uart.deinit()


class NrfUart:
    """The nRF's buffer is too small to last through a hop, so an interrupt empties it into a ring.

    Only the interrupt moves `head`, and only `serve` moves `tail`. What is lost shows as a gap.
    """

    def __init__(self, port: int, baud: int, rx: None = None) -> None:
        self.uart = machine.UART(port, baud, timeout=0, timeout_char=0)
        self.blocks = [bytearray(NRF_BUFFER_BYTES) for _ in range(BUFFER_BYTES // NRF_BUFFER_BYTES)]
        self.counts = bytearray(len(self.blocks))
        self.head = self.tail = 0
        # A byte has 10 bits, and the buffer is emptied when it can be three quarters full.
        self.timer = start_timer(-1, baud / 10 / (NRF_BUFFER_BYTES * 3 // 4), self.fetch)

    def fetch(self, _: object) -> None:
        following = (self.head + 1) % len(self.blocks)
        if following != self.tail and (count := self.uart.readinto(self.blocks[self.head])):
            self.counts[self.head] = count
            self.head = following

    def serve(self, state: bytearray) -> bool:
        if self.tail == self.head:
            return False
        core.receive(state, ARMBAND, self.blocks[self.tail], self.counts[self.tail])
        self.tail = (self.tail + 1) % len(self.blocks)
        return True

    def close(self) -> None:
        self.timer.deinit()


Input = NrfUart if sys.platform == "nrf" else Uart
