"""Reads a source on a thread of its own, reconnects it, and names what goes wrong with the link."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from myoloop_edge.data.armband import MIN_RATE_HZ, check_armband
from myoloop_edge.data.channel_names import match_channels
from myoloop_edge.data.overrides import Overrides, pick_columns
from myoloop_edge.live.clock import RateMeter
from myoloop_edge.sources import make_source
from myoloop_edge.sources.base import Block, Source, Stream
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

STALL_S = 0.15
"""Silence this long is a stall. What follows starts afresh, unless it makes up for the silence."""
BURST_S = 1.0
"""A link may hold samples back this long, and then deliver them all. Radio dongles take 0.5 s."""
_STALL_SAMPLES = 2.5
"""A slow envelope has not stalled before this many samples are overdue."""
_GATHER_S = 0.06
"""A burst may come in several reads, but all within this time."""
BRIDGED_S = 0.03
"""Up to this much may be lost in a second without the stream starting afresh."""
RECONNECT_S = 3.0
"""Silence this long makes the feed reconnect."""
_STALE_S = 1.0
_TICK_S = 0.1
_RETRY_S = (0.1, 2.0)
_QUEUED_BLOCKS = 4096

log = logging.getLogger("myoloop")


@dataclass(frozen=True, eq=False)
class Samples:
    values: Array
    arrived: float
    """On the monotonic clock."""
    fresh: bool = False
    """Whether they do not continue the samples before."""


@dataclass(frozen=True)
class Outage:
    """There is no usable signal. Repeated for as long as that lasts."""

    name: str
    """`stalled`, `disconnected`, `loss`, `wrong rate`, `overloaded` or `envelope`."""
    detail: str = ""

    def __str__(self) -> str:
        return f"{self.name} ({self.detail})" if self.detail else self.name


class Feed:
    """`connect`, then iterate: Samples as they come, and a Outage ten times a second without them.

    `speed` paces a source that is not live. `wait` keeps trying a first connection that fails.
    Set `waits_for_bursts` where nothing acts on the signal, so that a late burst is no stall.
    """

    def __init__(
        self, source: Source, overrides: Overrides, speed: float = 1.0, wait: bool = False
    ) -> None:
        if source.live and speed != 1:
            raise InputError("--speed is for recordings and the simulator")
        self.source, self.speed = source, speed
        self.lost = 0
        """Samples known to be lost, so far."""
        self.measured_hz: float | None = None
        self.waits_for_bursts = False
        self._bursts = 0
        self._wanted_names: Sequence[str] = ()
        self._overrides, self._wait = overrides, wait
        self._columns: list[int] | slice = slice(None)
        self._rate_hz, self._expects_envelope = 0.0, False
        self._stream: Future[Stream] = Future()
        self._events: queue.Queue[tuple[Block, float] | Outage | Exception] = queue.Queue(
            _QUEUED_BLOCKS if source.live else 2
        )
        self._errands: queue.SimpleQueue[tuple[Callable[[], Any], Future[Any]]] = (
            queue.SimpleQueue()
        )
        self._stop = threading.Event()
        self._reader = threading.Thread(target=self._read, name="source", daemon=True)

    @staticmethod
    def of(text: str, overrides: Overrides, speed: float = 1.0, wait: bool = False) -> "Feed":
        return Feed(make_source(text, overrides), overrides, speed, wait)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        if self._reader.is_alive():
            self._reader.join(3)
        with suppress(queue.Empty):
            while True:
                self._errands.get_nowait()[1].cancel()

    def connect(
        self, default_hz: float | None = None, envelope: bool = False, names: Sequence[str] = ()
    ) -> tuple[Stream, float]:
        """Open the source. Its rate is the user's, else its own, else `default_hz`.

        `envelope` says that one is expected, though neither the user nor the source may say so.
        `names` are those of the channels wanted, which a source that has names is matched to.
        """
        self._rate_hz, self._expects_envelope = default_hz or 0.0, envelope
        self._wanted_names = names
        self._reader.start()
        return self._stream.result(), self._rate_hz

    def interrupt(self, errand: Callable[[], Any]) -> Future[Any]:
        """From any thread: close the source, run `errand`, which may use its port, and reopen."""
        done: Future[Any] = Future()
        self._errands.put((errand, done))
        return done

    def __iter__(self) -> Iterator[Samples | Outage]:
        live, meter, fresh = self.source.live, RateMeter(self._rate_hz), False
        heard = time.monotonic()
        down: Outage | None = None
        losses: list[tuple[float, int]] = []
        while True:
            stall_s = BURST_S if self.waits_for_bursts else self._stall_s
            patience = heard + stall_s - time.monotonic()
            try:
                event = self._events.get(timeout=patience if patience > 0 else _TICK_S)
            except queue.Empty:
                if live or down:
                    yield down or Outage("stalled")
                continue
            if isinstance(event, EOFError):
                return
            if isinstance(event, Exception):
                raise event
            if isinstance(event, Outage):
                down, fresh = event, True
                meter.restart()
                yield event
                continue
            block, arrived = event
            if live and self._breaks_off(block, arrived - heard):
                fresh = True
                meter.restart()
            heard, down = arrived, None
            if not live:
                yield Samples(block.samples, time.monotonic(), fresh)
                fresh = False
                continue
            meter.add(len(block.samples) + block.lost, arrived)
            self.measured_hz = meter.measured_hz
            fault = self._judge(block, arrived, meter)
            if block.lost:
                self.lost += block.lost
                losses = [loss for loss in losses if arrived - loss[0] < 1] + [
                    (arrived, block.lost)
                ]
                if (lost := sum(count for _, count in losses)) > BRIDGED_S * self._rate_hz:
                    fresh = True
                    yield Outage("loss", f"{lost} samples within a second")
            if fault:
                fresh = True
                yield fault
            else:
                yield Samples(block.samples, arrived, fresh)
                fresh = False

    @property
    def _stall_s(self) -> float:
        return max(STALL_S, _STALL_SAMPLES / self._rate_hz)

    def _breaks_off(self, block: Block, silence_s: float) -> bool:
        if silence_s <= self._stall_s:
            return False
        # Bursts are themselves not punctual, so they need only about make up for the silence.
        missing_s = silence_s - len(block.samples) / self._rate_hz
        if silence_s > BURST_S or missing_s > max(0.1, 0.25 * silence_s):
            return True
        self._bursts += 1
        if self._bursts == 3 and not self.waits_for_bursts:
            log.warning(
                "the samples come in bursts, %.0f ms apart. None is lost, but between bursts "
                "there is no decision; shorten the sender's batches, or the adapter's latency "
                "timer as `myoloop doctor` shows",
                1000 * silence_s,
            )
        return False

    def _judge(self, block: Block, arrived: float, meter: RateMeter) -> Outage | None:
        if meter.wrong and (found_hz := meter.measured_hz):
            likely_hz = (float(f"{found_hz:.2g}"), 2.0 ** round(math.log2(found_hz)), 125.0)
            usual_hz = min(likely_hz, key=lambda rate_hz: abs(rate_hz - found_hz))
            advice = f"if that is meant, give --rate {usual_hz:g}"
            return Outage("wrong rate", f"{found_hz:.0f} Hz, not {self._rate_hz:g}; {advice}")
        if time.monotonic() - arrived > _STALE_S:
            return Outage("overloaded", "samples are read more than a second late")
        if not np.isfinite(block.samples).all():
            return Outage("loss", "samples that are not numbers")
        return None

    # All below runs on the reader's thread.

    def _read(self) -> None:
        try:
            retry_s, waiting_for = _RETRY_S[0], ""
            while not self._stop.is_set():
                try:
                    self._open()
                    retry_s = _RETRY_S[0]
                    self._pass_on()
                except (OSError, InputError) as error:
                    if self._stream.done():
                        self._put(Outage("disconnected", str(error)))
                    elif isinstance(error, InputError):
                        raise
                    elif not self._wait:
                        raise InputError(f"cannot connect: {error}") from error
                    elif str(error) != waiting_for:  # At boot, one cause gives way to another.
                        waiting_for = str(error)
                        log.warning("waiting for the source: %s", error)
                finally:
                    with suppress(OSError):
                        self.source.close()
                self._run_errands()
                self._stop.wait(retry_s)
                retry_s = min(2 * retry_s, _RETRY_S[1])
        except Exception as error:
            if self._stream.done():
                self._put(error)
            else:
                self._stream.set_exception(error)

    def _open(self) -> None:
        stream, overrides = self.source.open(), self._overrides
        if self.source.live and overrides.columns:  # A recording's reader has picked them already.
            self._columns = pick_columns(overrides.columns, [""] * stream.channels)
            stream = replace(stream, channels=len(self._columns), layout="none")
        elif picked := match_channels(self._wanted_names, stream.channel_names, "the source"):
            self._columns = picked
            stream = replace(stream, channels=len(picked), layout="none")
        stream = replace(
            stream,
            rate_hz=overrides.rate_hz or stream.rate_hz,
            layout=overrides.layout or stream.layout,
            unit=overrides.unit or stream.unit,
            envelope=overrides.envelope or stream.envelope,
        )
        if self._stream.done():
            if stream != self._stream.result():
                raise OSError(f"it came back as another stream, of {stream.channels} channels")
            return
        self._rate_hz = stream.rate_hz or self._rate_hz
        envelope = stream.envelope or self._expects_envelope
        check_armband(stream.channels, self._rate_hz or MIN_RATE_HZ, stream.layout, envelope)
        if not self._rate_hz:
            raise InputError("this source does not state its rate; give it with --rate HZ")
        self._stream.set_result(stream)

    def _pass_on(self) -> None:
        heard = due = time.monotonic()
        while not self._stop.is_set():
            if not self._errands.empty():
                raise OSError("the device is being updated")
            block = self.source.read()
            if block is None or not len(block.samples):
                if time.monotonic() - heard > RECONNECT_S:
                    raise OSError(f"no samples for {RECONNECT_S:g} s")
                continue
            if not self.source.live and self.speed < math.inf:
                due += len(block.samples) / self._rate_hz / self.speed
                self._stop.wait(due - time.monotonic())
            if self.source.live and self._stall_s < time.monotonic() - heard <= BURST_S:
                block = self._whole_burst(block, heard)
            heard = time.monotonic()
            self._put((Block(block.samples[:, self._columns], block.lost), heard))

    def _whole_burst(self, first: Block, heard: float) -> Block:
        """The first block after a silence, and those on its heels, until they make up for it."""
        blocks, samples, deadline = [first], len(first.samples), time.monotonic() + _GATHER_S
        with suppress(EOFError):  # The next read meets the end again.
            while (now := time.monotonic()) < deadline:
                if samples / self._rate_hz >= 0.95 * (now - heard):
                    break
                if block := self.source.read():
                    blocks.append(block)
                    samples += len(block.samples)
        lost = sum(block.lost for block in blocks)
        return Block(np.concatenate([block.samples for block in blocks]), lost)

    def _put(self, event: tuple[Block, float] | Outage | Exception) -> None:
        while not self._stop.is_set():
            with suppress(queue.Full):
                return self._events.put(event, timeout=_TICK_S)

    def _run_errands(self) -> None:
        while not self._errands.empty():
            errand, done = self._errands.get()
            try:
                done.set_result(errand())
            except Exception as error:
                done.set_exception(error)
