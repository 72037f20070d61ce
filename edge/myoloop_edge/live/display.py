"""What `myoloop run` shows: a live screen on a terminal, and a plain log anywhere else."""

import re
import time
from collections import deque
from collections.abc import Iterator, Sequence

from myoloop_edge.inference.decisions import Decision
from myoloop_edge.live.feed import Feed
from myoloop_edge.live.levels import Levels
from myoloop_edge.live.loop import Update
from myoloop_edge.live.terminal import BOLD, GREEN, PLAIN, RED, YELLOW, Line, Panel, bar


class Display:
    def __init__(self, panel: Panel, feed: Feed, title: str, quiet: bool, envelope: bool) -> None:
        self._only_faults = quiet or panel.live
        self.levels = Levels(envelope)
        self._panel, self._feed, self._title = panel, feed, title
        self._latencies_ms: deque[float] = deque(maxlen=100)
        self._state: str | None = None
        self._channels_out: tuple[int, ...] = ()
        self._awake, self._has_slept = True, False
        self._turn_degrees = 0

    def show(self, update: Update) -> None:
        one = update.decision
        if update.latency_ms is not None:
            self._latencies_ms.append(update.latency_ms)
        self._panel.draw(lambda: self._frame(update))
        clock = time.strftime("%H:%M:%S", time.localtime(update.time))
        for tell in (self._news_of_channels, self._news_of_band, self._news_of_waking, self._news):
            for news in tell(one):
                self._panel.say(f"{clock} {news}")

    def _news(self, one: Decision) -> Iterator[str]:
        state = _in_words(one)
        if self._only_faults and not one.fault:
            state = "the signal is back" if self._state else ""
        # A fault's figures change all the time; only a new kind of fault is news.
        before, self._state = self._state or "", re.sub(r" \(.*", "", state) if one.fault else state
        if self._state != before:
            yield state

    def _news_of_channels(self, one: Decision) -> Iterator[str]:
        if not one.fault and one.channels_out != self._channels_out:
            self._channels_out = one.channels_out
            yield _going_without(one.channels_out) if one.channels_out else "every channel is back"

    def _news_of_band(self, one: Decision) -> Iterator[str]:
        if not one.fault and one.turn_degrees != self._turn_degrees:
            self._turn_degrees = one.turn_degrees
            yield f"the band has settled, {_turn_in_words(one.turn_degrees)}"

    def _band_line(self, one: Decision) -> Line:
        if not one.settled:
            return "band        not settled: make a few different gestures", YELLOW
        degrees = self._turn_degrees if one.fault else one.turn_degrees
        return f"band        settled, {_turn_in_words(degrees)}", PLAIN

    def _news_of_waking(self, one: Decision) -> Iterator[str]:
        if one.awake != self._awake:
            self._awake, self._has_slept = one.awake, True
            if not self._only_faults:
                yield "awake" if one.awake else "asleep"

    def _signal_line(self, one: Decision) -> Line:
        feed = self._feed
        if one.fault:
            return f"signal      {one.fault}", RED
        if one.channels_out:
            return f"signal      {_going_without(one.channels_out)}", YELLOW
        rate = f", {feed.measured_hz:.1f} Hz measured" if feed.measured_hz else ""
        return f"signal      good{rate}, {feed.lost} samples lost", PLAIN

    def _waking_lines(self, one: Decision) -> list[Line]:
        if not one.awake:
            return [("listening   no: asleep until the wake gesture", YELLOW)]
        return [("listening   yes: awake", GREEN)] if self._has_slept else []

    def _frame(self, update: Update) -> list[Line]:
        one, latencies_ms = update.decision, self._latencies_ms
        gesture = "no decision" if one.fault else _in_words(one)
        latency = (
            f"{latencies_ms[-1]:.1f} ms, lately at most {max(latencies_ms):.1f}"
            if latencies_ms
            else "-"
        )
        return [
            (f"{self._title}   (Ctrl-C stops)", BOLD),
            ("", PLAIN),
            (f"gesture     {gesture}", GREEN if one.gesture else YELLOW),
            *self._waking_lines(one),
            (f"confidence  {bar(one.confidence)} {one.confidence:.0%} {one.top_gesture}", PLAIN),
            (f"intensity   {bar(one.intensity)} {one.intensity:.0%}", PLAIN),
            (f"latency     {latency}", PLAIN),
            self._signal_line(one),
            self._band_line(one),
            ("", PLAIN),
            *self.levels.lines(),
        ]


def _in_words(one: Decision) -> str:
    reason = one.fault or one.withheld
    return one.gesture or (f"no decision: {reason}" if reason else "no decision")


def _turn_in_words(degrees: int) -> str:
    return f"turned by {degrees} degrees" if degrees else "with no turn found"


def _going_without(channels: Sequence[int]) -> str:
    numbers = ", ".join(str(channel + 1) for channel in channels)
    return f"going on without channel{'s' * (len(channels) > 1)} {numbers}"
