"""The live loop: from a feed, through a pipeline, to every output."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from myoloop_edge.arrays import Array
from myoloop_edge.decisions import NO_GESTURE, Decision
from myoloop_edge.errors import InputError
from myoloop_edge.live.counts import Counter
from myoloop_edge.live.feed import Fault, Feed
from myoloop_edge.live.outlet import Outlet
from myoloop_edge.recording import Signal
from myoloop_edge.settings import FeatureSettings

_REPEAT_S = 0.09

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
    fault: str | None
    time: float
    """Unix seconds."""
    latency_ms: float | None = None
    """From the arrival of the window's last sample until the decision."""


@dataclass(frozen=True)
class Output:
    send: Callable[[Update], object]
    depth: int = 8
    """How far it may fall behind before it misses updates. A hand must not act on old ones."""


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
    counter = _connect(feed, settings)
    unhurried = feed.speed == math.inf  # With no clock to keep, nothing need be dropped.
    outlets = [Outlet(output.send, output.depth) for output in outputs]
    end = 0
    with ExitStack() as stack:
        for outlet in outlets:
            stack.callback(lambda one=outlet: one.close(wait=unhurried))  # type: ignore[misc]
        try:
            limit = seconds * settings.rate_hz
            for update in _updates(feed, pipeline, counter, limit, watch):
                end = update.decision.end
                for outlet in outlets:
                    outlet.put(update, wait=unhurried)
        except BaseException:
            unhurried = False
            raise
        finally:
            for outlet in outlets:
                stack.callback(outlet.put, _no_decision(end, "stopped"), wait=unhurried)
    if dropped := sum(outlet.dropped for outlet in outlets):
        log.warning("slow outputs missed %d updates", dropped)


def _connect(feed: Feed, settings: FeatureSettings) -> Counter:
    stream, rate_hz = feed.connect(settings.rate_hz)
    silence = np.zeros((settings.window, stream.channels), dtype=np.int16)
    settings.check(Signal(silence, rate_hz), "the source")
    if stream.envelope and not settings.envelope:
        raise InputError("the source is an envelope, but the model takes raw EMG")
    return Counter(replace(stream, envelope=settings.envelope), rate_hz, settings.scale)


def _updates(
    feed: Feed, pipeline: Decides, counter: Counter, limit: float, watch: Callable[[Array], object]
) -> Iterator[Update]:
    origin = done = 0
    told = -math.inf
    for event in feed:
        if isinstance(event, Fault):
            if time.monotonic() - told >= _REPEAT_S:
                told = time.monotonic()
                yield _no_decision(done, str(event))
            continue
        if event.fresh and done > origin:
            pipeline.reset()
            origin = done
        counts = counter(event.values[: math.ceil(min(len(event.values), limit - done))])
        done += len(counts)
        for one in pipeline.push(counts):
            told = -math.inf
            yield Update(
                replace(one, start=origin + one.start, end=origin + one.end),
                NO_GESTURE if one.gesture is None else pipeline.gestures.index(one.gesture),
                getattr(one, "fault", None),
                time.time(),
                1000 * (time.monotonic() - event.arrived),
            )
        watch(counts)
        if done >= limit:
            return


def _no_decision(sample: int, fault: str) -> Update:
    return Update(Decision(sample, sample, None, 0.0, "", 0.0), NO_GESTURE, fault, time.time())
