"""The live loop: from a feed, through a pipeline, to every output."""

import logging
import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from myoloop_edge.data.envelope import EnvelopeWatch
from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.decisions import NO_GESTURE, Decision
from myoloop_edge.live.counts import Counter
from myoloop_edge.live.feed import Feed, Outage, Samples
from myoloop_edge.live.outlet import Outlet
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_REPEAT_S = 0.09
_STALE_S = 0.1
_BACKLOG = 1200

log = logging.getLogger("myoloop")


class Decides(Protocol):
    """A Pipeline, or a wrapper of one. No method may block."""

    @property
    def gestures(self) -> tuple[str, ...]: ...
    def push(self, samples: Array) -> list[Decision]: ...
    def reset(self) -> None: ...


@dataclass(frozen=True)
class Update:
    """What the outputs are given."""

    decision: Decision
    """`start` and `end` count all samples decided on, and are equal when there is no window."""
    index: int
    """Of the gesture among the model's, or -1 for no decision."""
    time: float
    """Unix seconds."""
    latency_ms: float | None = None
    """From the arrival of the window's last sample until the decision."""


@dataclass(frozen=True)
class Output:
    send: Callable[[Update], object]
    is_log: bool = False
    """A log may fall a minute behind. Any other output skips old updates: a hand acts on them."""


def run_loop(
    feed: Feed,
    pipeline: Decides,
    settings: FeatureSettings,
    outputs: Sequence[Output],
    seconds: float = math.inf,
    watch: Callable[[Array], object] = lambda _: None,
) -> None:
    """Run until the source ends or `seconds` of signal are done. The last word is "no decision".

    `watch` sees each block of counts.
    """
    updates = live_updates(feed, pipeline, settings, seconds, watch)
    unhurried = feed.speed == math.inf  # With no clock to keep, nothing need be dropped.
    outlets = [
        Outlet(output.send, _BACKLOG, math.inf if unhurried or output.is_log else _STALE_S)
        for output in outputs
    ]
    end, can_sleep = 0, False

    def close(outlet: Outlet[Update]) -> None:
        outlet.close(wait=unhurried)

    with ExitStack() as stack:
        for outlet in outlets:
            stack.callback(close, outlet)
        try:
            for update in updates:
                end = update.decision.end
                can_sleep |= not update.decision.awake
                for outlet in outlets:
                    outlet.put(update, wait=unhurried)
        except BaseException:
            unhurried = False
            raise
        finally:
            for outlet in outlets:
                stack.callback(outlet.put, _no_decision(end, "stopped", can_sleep), wait=unhurried)
    if dropped := sum(outlet.dropped for outlet in outlets):
        log.warning("slow outputs missed %d updates", dropped)


def live_updates(
    feed: Feed,
    pipeline: Decides,
    settings: FeatureSettings,
    seconds: float = math.inf,
    watch: Callable[[Array], object] = lambda _: None,
) -> Iterator[Update]:
    """Connect at once. Then each decision, or "no decision" and why, as `run_loop` sends it."""
    feed.source.keep_to(pipeline.gestures)
    feed.source.keep_brief(settings.brief)
    counter = _connect(feed, settings)
    events = feed if settings.envelope else _raw_only(feed, settings.rate_hz)
    return _updates(events, pipeline, counter, seconds, settings.rate_hz, watch)


def _connect(feed: Feed, settings: FeatureSettings) -> Counter:
    stream, rate_hz = feed.connect(settings.rate_hz, settings.envelope, settings.channel_names)
    silence = np.zeros((settings.window, stream.channels), dtype=np.int16)
    settings.check(
        Signal(silence, rate_hz, envelope=stream.envelope or settings.envelope), "the source"
    )
    if stream.envelope and not settings.envelope:
        raise InputError("the source is an envelope, but the model takes raw EMG")
    return Counter(replace(stream, envelope=settings.envelope), rate_hz, settings.scale)


def _raw_only(feed: Feed, rate_hz: float) -> Iterator[Samples | Outage]:
    is_envelope, skipped = EnvelopeWatch(rate_hz), False
    for event in feed:
        if isinstance(event, Outage):
            yield event
        elif is_envelope(event.values):
            skipped = True
            yield Outage("envelope", "the model takes raw EMG")
        else:
            yield replace(event, fresh=True) if skipped else event
            skipped = False


def _updates(
    events: Iterable[Samples | Outage],
    pipeline: Decides,
    counter: Counter,
    seconds: float,
    rate_hz: float,
    watch: Callable[[Array], object],
) -> Iterator[Update]:
    origin = done = 0
    can_sleep = False
    told, deadline, limit = -math.inf, time.monotonic() + seconds, seconds * rate_hz
    for event in events:
        if isinstance(event, Outage):
            if time.monotonic() - told >= _REPEAT_S:
                told = time.monotonic()
                yield _no_decision(done, str(event), can_sleep)
            if time.monotonic() > deadline:
                return
            continue
        if event.fresh and done > origin:
            pipeline.reset()
            origin = done
        counts = counter(event.values[: math.ceil(min(len(event.values), limit - done))])
        done += len(counts)
        for decision in pipeline.push(counts):
            told, can_sleep = -math.inf, can_sleep or not decision.awake
            yield Update(
                replace(decision, start=origin + decision.start, end=origin + decision.end),
                NO_GESTURE
                if decision.gesture is None
                else pipeline.gestures.index(decision.gesture),
                time.time(),
                1000 * (time.monotonic() - event.arrived),
            )
        watch(counts)
        if done >= limit:
            return


def _no_decision(sample: int, fault: str, can_sleep: bool) -> Update:
    """A model with a wake gesture starts asleep, and a break puts it back to sleep."""
    decision = Decision(sample, sample, None, 0.0, "", 0.0, fault, awake=not can_sleep)
    return Update(decision, NO_GESTURE, time.time())
