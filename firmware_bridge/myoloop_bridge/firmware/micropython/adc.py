"""Analog pins, sampled by a timer's interrupt at a rate that the board keeps measuring."""

import sys
import time
from array import array

import machine
import myoloop_core as core
from timers import start_timer

FRAME_BYTES = 1024
# As the link's. The nRF's ticks come from an RC oscillator, which alone may be 5% off.
RATE_TOLERANCE = 0.07 if sys.platform == "nrf" else 0.02
# Above this share of the processor, the interrupt leaves too little to decide with.
MOST_LOAD = 0.6


class Adc:
    """Only the interrupt moves `head`, and only `serve` moves `tail`. Once the ring is full, the
    interrupt just counts what it loses, until `serve` has dropped the whole ring as stale.
    """

    def __init__(self, pins: list[int | str], rate: int, timer: int) -> None:
        self.reads = [machine.ADC(machine.Pin(pin)).read_u16 for pin in pins]
        self.rate, self.size = rate, max(16, rate // 5)
        self.batch = max(1, min(rate // 100, FRAME_BYTES // 2 // len(pins)))
        self.ring = array("h", bytes(2 * self.size * len(pins)))
        self.span = max(2, rate // 4)  # The rate is measured over so many samples.
        self.rewind()
        self.check_load()
        self.rewind()
        self.timer = start_timer(timer, rate, self.sample)

    def rewind(self) -> None:
        self.head = self.tail = self.lost = self.skipped = 0
        self.until_mark, self.mark_us, self.span_us, self.rate_mhz = 1, None, 0, 0

    def check_load(self) -> None:
        times_us = []
        for _ in range(5):
            before_us = time.ticks_us()
            self.sample(None)
            times_us.append(time.ticks_diff(time.ticks_us(), before_us))
        if min(times_us) * self.rate > MOST_LOAD * 1_000_000:
            raise ValueError(
                f"reading the pins takes {min(times_us)} us, too long for {self.rate} Hz; "
                "use fewer pins or a lower rate"
            )

    def sample(self, _: object) -> None:
        """It must not allocate, which assigning several names at once may do."""
        self.until_mark -= 1
        if not self.until_mark:
            now_us = time.ticks_us()
            if self.mark_us is not None:
                self.span_us = max(1, time.ticks_diff(now_us, self.mark_us))
            self.until_mark = self.span
            self.mark_us = now_us
        following = (self.head + 1) % self.size
        if self.lost or following == self.tail:
            self.lost = (self.lost & 0xFFFFFFF) + 1
            return
        reads = self.reads
        ring = self.ring
        at = self.head * len(reads)
        for channel in range(len(reads)):
            ring[at + channel] = reads[channel]() - 32768
        self.head = following

    def update_rate(self) -> None:
        """Samples carry the rate that was asked for only while it is the true one."""
        measured, self.span_us = self.span * 1_000_000 / self.span_us, 0
        if abs(measured / self.rate - 1) <= RATE_TOLERANCE:
            self.rate_mhz = 1000 * self.rate
        elif abs(self.rate_mhz / 1000 / measured - 1) > RATE_TOLERANCE:
            self.rate_mhz = round(1000 * measured)

    def serve(self, state: bytearray) -> int:
        if self.span_us:
            self.update_rate()
        if not self.rate_mhz:  # Nothing is decided before the rate is known.
            self.tail, self.lost = self.head, 0
            return 0
        if self.lost:
            self.skipped += (self.head - self.tail) % self.size + self.lost
            self.tail, self.lost = self.head, 0
        if (self.head - self.tail) % self.size < self.batch:
            return 0
        count = min(self.batch, self.size - self.tail)
        skipped, self.skipped = self.skipped, 0
        core.push(state, skipped, self.rate_mhz, len(self.reads), self.ring, self.tail, count)
        self.tail = (self.tail + count) % self.size
        return count

    def close(self) -> None:
        self.timer.deinit()


Input = Adc
