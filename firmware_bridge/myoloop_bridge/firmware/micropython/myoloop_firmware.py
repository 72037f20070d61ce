"""Moves bytes and samples between the board and the native module, which does all the rest."""

import gc
import select
import sys
import time
from array import array

import machine
import micropython
import myoloop_core as core

TYPE_CHECKING = False  # MicroPython skips annotations, and has no `typing`.
if TYPE_CHECKING:
    from collections.abc import Callable

HOST, ARMBAND = 0, 1
BLOCK_BYTES = 1024
STATUS = {2: "is too new", 3: "is damaged", 7: "fails its self-test"}


class Console:
    """The REPL's port. It offers no way to take more than a byte without the risk of waiting."""

    def __init__(self) -> None:
        self.poll = select.poll()
        self.poll.register(sys.stdin, select.POLLIN)
        self.block, self.byte = bytearray(BLOCK_BYTES), bytearray(1)
        self.heard_ms, self.last, self.typed = time.ticks_ms(), 0, None

    def serve(self, state: bytearray) -> bool | None:
        """None if nothing came, and else whether the host wants the REPL."""
        block, byte, count = self.block, self.byte, 0
        ready, read = self.poll.ipoll, sys.stdin.buffer.readinto
        while count < BLOCK_BYTES:
            got = 0
            for _ in ready(0):
                got = read(byte)
            if not got:
                break
            block[count] = byte[0]
            count += 1
            if byte[0] == 3:  # What follows a Ctrl-C may be meant for the REPL.
                break
        if count:
            return self.interrupted(count) or bool(core.receive(state, HOST, block, count))

    def interrupted(self, count: int) -> bool:
        """Whether Enter and Ctrl-C, as mpremote sends them, came after a pause between frames."""
        now_ms = time.ticks_ms()
        paused = not 0 <= time.ticks_diff(now_ms, self.heard_ms) < (2000 if self.last else 20)
        if paused and self.block[0] != 3:
            self.typed = b""
        if self.typed is not None:
            self.typed += bytes(self.block[: min(count, 3)])
            if not b"\r\x03".startswith(self.typed):
                self.typed = None
        self.heard_ms, self.last = now_ms, self.block[count - 1]
        return self.typed == b"\r\x03"


class Uart:
    """An armband that sends Myoloop's frames."""

    def __init__(self, port: int, baud: int, rx: int | str | None = None) -> None:
        pins = {} if rx is None else {"rx": machine.Pin(rx)}
        self.uart = machine.UART(port, baud, timeout=0, timeout_char=0, rxbuf=4096, **pins)
        self.block = bytearray(BLOCK_BYTES)

    def serve(self, state: bytearray) -> int | None:
        if count := self.uart.readinto(self.block):
            core.receive(state, ARMBAND, self.block, count)
        return count

    def close(self) -> None:
        self.uart.deinit()


class Adc:
    """Pins that a hard interrupt samples, as a soft one would wait for the network to finish.

    Only the interrupt moves `head`, and only `serve` moves `tail`. Once the ring is full, the
    interrupt just counts what it loses, until `serve` has dropped the whole ring as stale.
    """

    def __init__(self, pins: list[int | str], rate: int, timer: int) -> None:
        self.reads = [machine.ADC(machine.Pin(pin)).read_u16 for pin in pins]
        self.rate_mhz, self.size = 1000 * rate, max(16, rate // 5)
        self.batch = max(1, min(rate // 100, BLOCK_BYTES // 2 // len(pins)))
        self.ring = array("h", bytes(2 * self.size * len(pins)))
        self.block = array("h", bytes(2 * self.batch * len(pins)))
        self.head = self.tail = self.lost = self.skipped = 0
        self.timer = machine.Timer(timer)
        try:
            self.timer.init(freq=rate, callback=self.sample, hard=True)
        except TypeError:
            raise OSError("ADC input needs a MicroPython whose Timer takes hard=True") from None

    def sample(self, _: object) -> None:
        following = (self.head + 1) % self.size
        if self.lost or following == self.tail:
            self.lost = (self.lost & 0xFFFFFFF) + 1
            return
        reads, ring, at = self.reads, self.ring, self.head * len(self.reads)
        for channel in range(len(reads)):
            ring[at + channel] = reads[channel]() - 32768
        self.head = following

    def serve(self, state: bytearray) -> int | None:
        if self.lost:
            self.skipped += (self.head - self.tail) % self.size + self.lost
            self.tail, self.lost = self.head, 0
        if (self.head - self.tail) % self.size < self.batch:
            return 0
        channels, block, ring = len(self.reads), self.block, self.ring
        start = self.tail * channels
        for index in range(len(block)):
            block[index] = ring[(start + index) % len(ring)]
        self.tail = (self.tail + self.batch) % self.size
        skipped, self.skipped = self.skipped, 0
        core.push(state, skipped, self.rate_mhz, channels, block, self.batch)
        return self.batch

    def close(self) -> None:
        self.timer.deinit()


def live_bytes() -> int:
    gc.collect()
    return gc.mem_alloc()


class Firmware:
    """Once it is made, the model has passed its self-test and the input is open."""

    def __init__(self, image: bytearray, signal: dict) -> None:
        gc.collect()
        self.image, self.state = image, bytearray(core.state_bytes(image))
        self.on_decision, self.greeting = None, b""
        self.on_awake, self.awake = None, None
        self.output = self.hold
        status = core.start(self.state, image, self.write, self.act, live_bytes, time.ticks_us)
        if status:
            raise ValueError("the model " + STATUS.get(status, "is refused: " + str(status)))
        self.gestures = []
        while (name := core.gesture_name(self.state, len(self.gestures))) is not None:
            self.gestures.append(str(name, "utf-8"))
        self.console = Console()
        kind = {"uart": Uart, "adc": Adc}.get(signal["kind"])
        self.input = kind and kind(**signal["settings"])

    def hold(self, data: bytes) -> None:
        self.greeting += data

    def write(self, data: bytes) -> None:
        self.output(data)

    def act(self, gesture: int, intensity_q15: int, awake: int) -> None:
        if self.on_awake and awake != self.awake:
            self.awake = awake
            self.on_awake(bool(awake))
        if self.on_decision:
            self.on_decision(None if gesture < 0 else self.gestures[gesture], intensity_q15 / 32768)

    def close(self) -> None:
        if self.input:
            self.input.close()

    def run(self, on_decision: Callable[[str | None, float], object] | None) -> None:
        micropython.kbd_intr(-1)
        self.on_decision, self.output = on_decision, sys.stdout.buffer.write
        self.write(self.greeting)
        before_ms = time.ticks_ms()
        try:
            while not (leave := self.console.serve(self.state)):
                busy = self.input and self.input.serve(self.state)
                now_ms = time.ticks_ms()
                core.tick(self.state, time.ticks_diff(now_ms, before_ms))
                before_ms = now_ms
                if leave is None and not busy:
                    time.sleep_ms(1)
        finally:
            self.close()
            micropython.kbd_intr(3)
            core.stop(self.state)
