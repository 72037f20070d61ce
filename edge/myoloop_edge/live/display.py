"""What `myoloop run` shows: a live screen on a terminal, and a plain log anywhere else."""

import re
import time
from collections import deque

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

    def show(self, update: Update) -> None:
        one = update.decision
        if update.latency_ms is not None:
            self._latencies_ms.append(update.latency_ms)
        self._panel.draw(lambda: self._frame(update))
        state = f"no decision: {one.fault}" if one.fault else one.gesture or "no decision"
        if self._only_faults and not one.fault:
            state = "the signal is back" if self._state else ""
        # A fault's figures change all the time; only a new kind of fault is news.
        before, self._state = self._state or "", re.sub(r" \(.*", "", state) if one.fault else state
        if self._state != before:
            self._panel.say(f"{time.strftime('%H:%M:%S', time.localtime(update.time))} {state}")

    def _frame(self, update: Update) -> list[Line]:
        one, feed, latencies_ms = update.decision, self._feed, self._latencies_ms
        rate = f", {feed.measured_hz:.1f} Hz measured" if feed.measured_hz else ""
        latency = (
            f"{latencies_ms[-1]:.1f} ms, lately at most {max(latencies_ms):.1f}"
            if latencies_ms
            else "-"
        )
        return [
            (f"{self._title}   (Ctrl-C stops)", BOLD),
            ("", PLAIN),
            (f"gesture     {one.gesture or 'no decision'}", GREEN if one.gesture else YELLOW),
            (f"confidence  {bar(one.confidence)} {one.confidence:.0%} {one.top_gesture}", PLAIN),
            (f"intensity   {bar(one.intensity)} {one.intensity:.0%}", PLAIN),
            (f"latency     {latency}", PLAIN),
            (f"signal      {one.fault}", RED)
            if one.fault
            else (f"signal      good{rate}, {feed.lost} samples lost", PLAIN),
            ("", PLAIN),
            *self.levels.lines(),
        ]
