"""The board's end of the serial protocol on the Pi runtime: the twin of myoloop_link.c.

`python -m myoloop_bridge.device BUNDLE [RUNTIME [COUNTED]]` speaks it on standard input and output.
"""

import os
import select
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from myoloop_bridge import protocol
from myoloop_bridge.protocol import COUNTER_SPAN, Decided, Message, Notice, Option, Samples
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.inference.parts.wake import Wake

_TICK_S = 0.01


class Device:
    def __init__(
        self,
        bundle: Bundle,
        write: Callable[[bytes], object],
        runtime: str | None = None,
        counted: int = 0,
    ) -> None:
        """The event counters start at `counted`, so that a soak can cross their wrap."""
        self._bundle, self._write, self._runtime = bundle, write, runtime
        self._engine, self._model = open_engine(bundle, runtime), protocol.model_id(bundle)
        self._rate_mhz = round(1000 * bundle.settings.rate_hz)
        self._decoder, self._counter = protocol.Decoder(), protocol.SampleCounter()
        self._options, self._stall_ms = 0, protocol.STALL_MS
        self._counts = {"gaps": counted, "repeats": counted}
        self._decoder.bad_frames = counted
        self._origin = self._next = self._taken = self._work_ns = 0
        self._idle_ms, self._fed = 0.0, False
        self._send_info(0)

    def receive(self, data: bytes) -> None:
        for message in self._decoder.feed(data):
            match message:
                case Samples():
                    self._push(message)
                case protocol.Ping(token):
                    self._send(protocol.Pong(token))
                case protocol.Ask(token):
                    self._send_info(token)
                case protocol.Configure(token, options, stall_ms):
                    self._configure(options, stall_ms)
                    self._send_info(token)
                case protocol.Stop():
                    self._stop()

    def tick(self, elapsed_ms: float) -> None:
        """Call after taking in what has arrived, with the time since the last call."""
        self._idle_ms = 0 if self._fed else self._idle_ms + elapsed_ms
        self._fed = False
        if 0 < self._stall_ms <= self._idle_ms:
            self._idle_ms = 0
            self._interrupt(Notice.STALLED)

    def _configure(self, options: int, stall_ms: int) -> None:
        refrozen = (options ^ self._options) & Option.FROZEN
        self._options = options & (Option.TRACE | Option.RAW | Option.REPLAY | Option.FROZEN)
        self._stall_ms, self._idle_ms = stall_ms, 0
        if refrozen:
            bundle = self._bundle.frozen() if options & Option.FROZEN else self._bundle
            self._engine = open_engine(bundle, self._runtime)
        if options & Option.FORGET:
            self._engine.forget()
        if refrozen or options & (Option.RESTART | Option.FORGET):
            self._stop()

    def _send(self, message: Message) -> None:
        self._write(protocol.encode(message))

    def _interrupt(self, notice: Notice) -> None:
        self._engine.reset()
        self._taken = self._work_ns = 0
        awake = self._bundle.find(Wake) is None
        self._send(Decided(self._next, self._origin, fault=notice, awake=awake))

    def _stop(self) -> None:
        self._counter.next = None
        self._interrupt(Notice.STOPPED)

    def _push(self, samples: Samples) -> None:
        settings, emg = self._bundle.settings, samples.emg
        jump = self._counter.admit(samples)
        if jump is None:
            self._counts["repeats"] += 1
            return
        self._fed = True
        if jump:
            self._counts["gaps"] += 1
            self._interrupt(Notice.LOST)
        self._next = (samples.first + len(emg)) % COUNTER_SPAN
        off_rate = abs(samples.rate_mhz - self._rate_mhz) > self._rate_mhz // 50
        if off_rate or emg.shape[1] != settings.channels:
            self._interrupt(Notice.MISMATCH)
        else:
            self._decide(samples)
        if self._options & Option.RAW:
            self._send(samples)

    def _decide(self, samples: Samples) -> None:
        settings = self._bundle.settings
        if not self._taken:
            self._origin = samples.first
        done = settings.count_windows(self._taken)
        started_ns = time.perf_counter_ns()
        traces = self._engine.trace(samples.emg.astype("=i2"))
        self._work_ns += time.perf_counter_ns() - started_ns
        self._taken += len(samples.emg)
        for index, (features_q16, logits, outcome, crc32) in enumerate(traces, done):
            end = (self._origin + settings.window + index * settings.hop) % COUNTER_SPAN
            work = self._work_ns // 1000 // len(traces) % COUNTER_SPAN
            decided = Decided(end, self._origin, work, **outcome._asdict())
            if self._options & Option.TRACE:
                decided = replace(
                    decided, features_q16=features_q16, logits=logits, tracker_crc32=crc32
                )
            self._send(decided)
        if traces:
            self._work_ns = 0

    def _send_info(self, token: int) -> None:
        settings = self._bundle.settings
        self._send(
            protocol.Info(
                token,
                self._options,
                self._stall_ms,
                self._model,
                settings.channels,
                self._rate_mhz,
                settings.window,
                settings.hop,
                _resident_bytes(),
                self._decoder.bad_frames % COUNTER_SPAN,
                self._counts["gaps"] % COUNTER_SPAN,
                self._counts["repeats"] % COUNTER_SPAN,
                protocol.WorkUnit.MICROSECONDS,
                self._bundle.gestures,
            )
        )


def _resident_bytes() -> int:
    """0 where the system does not say."""
    statm = Path("/proc/self/statm")
    return int(statm.read_text().split()[1]) * os.sysconf("SC_PAGESIZE") if statm.exists() else 0


def _serve(path: str, runtime: str = "", counted: str = "0") -> None:
    device = Device(Bundle.load(path), sys.stdout.buffer.write, runtime or None, int(counted))
    before = time.monotonic()
    while True:
        sys.stdout.buffer.flush()
        if select.select([sys.stdin], [], [], _TICK_S)[0]:
            if not (data := os.read(sys.stdin.fileno(), 1 << 16)):
                return
            device.receive(data)
        now = time.monotonic()
        device.tick(1000 * (now - before))
        before = now


if __name__ == "__main__":
    _serve(*sys.argv[1:])
