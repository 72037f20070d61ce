"""Recording: the electrode check, the guided calibration, and plain signal without labels.

Durations are counted in samples, so that a take holds all of its signal however that arrives.
"""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np

from myoloop_edge.data.envelope import looks_like_envelope
from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.dsp.health import diagnose
from myoloop_edge.formats.draft import Draft
from myoloop_edge.live.feed import Feed, Outage
from myoloop_edge.live.levels import Levels
from myoloop_edge.live.terminal import BOLD, GREEN, PLAIN, RED, YELLOW, Line, Panel, bar
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError

_CHECK_S = 2.0
_TRIES = 3
_PATIENCE_S = 15.0
_REACTION_S = 0.4
_SETTLE_S = 0.15
_LEAD_IN_S = 0.8  # Of the countdown, kept before a brief take: a gesture is known by its rise too.
_BRIEF_RISE = 2.5  # Times the level of rest, which alone can nearly double in 100 ms.
_SPAN_SHARE = 0.4  # A brief gesture spans the samples over this share of the way to its peak.
_EVERYDAY_TASK = "walk, write, type and handle things, but make none of the gestures"
_FEEBLE, _RESTLESS = 1.3, 3.0
"""A gesture that is not this much stronger than rest, or a rest that is, earns a warning."""

log = logging.getLogger("myoloop")


@dataclass(frozen=True)
class Plan:
    gestures: Sequence[str]
    repetitions: int
    hold_s: float
    countdown_s: float
    brief: bool = False
    """Whether each gesture is made once and let go, within a take of `hold_s`."""


class _RedoError(Exception):
    """The wearer asks for the last take again."""


class Session:
    """`pressed` gives the key just pressed. Without it, nobody is there to be asked."""

    def __init__(self, feed: Feed, panel: Panel, pressed: Callable[[], str] | None) -> None:
        self._stream, self._rate_hz = feed.connect()
        self._feed, self._events = feed, iter(feed)
        self._panel, self._pressed, self._levels = panel, pressed, Levels(self._stream.envelope)
        self._draft = Draft(Overrides())
        self._takes: list[tuple[str, list[Array]]] = []
        self._accepted: set[str] = set()
        self._rest_level = 0.0
        self._baseline: Array | None = None
        """Where each channel of an envelope rests."""
        self._brief = False
        self._gaps = 0
        self._key = self._status = ""

    def check_electrodes(self, strict: bool) -> None:
        """Go on once the signal is sound, or the wearer accepts it as it is."""
        self._feed.source.cue("rest")
        self._announce("Checking the electrodes: relax your arm.")
        for tries in count(1):
            title, keys = ("Checking the electrodes: relax your arm", BOLD), "c: go on anyway"
            values = np.concatenate([*self._listen(_CHECK_S, title, keys)])
            self._baseline = np.median(values, axis=0) if self._stream.envelope else None
            faults, self._rest_level = self._faults(values), _level(values, self._baseline)
            self._status = "; ".join(faults)
            if not faults or self._key == "c" or not strict:
                break
            if not self._pressed and tries == _TRIES:
                raise CheckError(f"{self._status}; fix that, or give --force to record anyway")
        self._accepted, self._status = set(faults), ""
        self._panel.say(
            f"Going on although {'; '.join(faults)}." if faults else "Electrodes: good."
        )

    def calibrate(self, plan: Plan, strict: bool, offer: str = "") -> bool:
        """Prompt for every take. Return whether the wearer then took up the `offer`, if any."""
        order, self._brief = [*plan.gestures] * plan.repetitions, plan.brief
        if plan.brief:
            self._feed.source.keep_brief()
        how = "Make each once, quickly, and relax." if plan.brief else "Hold each steadily."
        self._wait(f"{len(order)} takes of {plan.hold_s:g} s. {how}", "Enter: start")
        last_keys = "Enter: save   r: redo it" + f"   i: {offer}" * bool(offer)
        spoilt = 0
        while True:
            try:
                if (done := len(self._takes)) == len(order):
                    self._wait("That was the last take.", last_keys, also="i" if offer else "\n")
                    return self._key == "i"
                title = f"[{done + 1}/{len(order)}]"
                problem = self._take(order[done], title, plan, strict)
            except _RedoError:
                if self._takes:
                    self._panel.say(f"Again: {self._takes.pop()[0]}.")
                continue
            spoilt = spoilt + 1 if problem else 0
            if problem:
                self._takes.pop()
                if not self._pressed and spoilt == _TRIES:
                    raise CheckError(f"{order[done]} failed {_TRIES} times: {problem}")
                self._panel.say(f"{title} {order[done]} will be taken again: {problem}.")

    def record_freely(self, seconds: float, gestures: bool = True) -> None:
        """Without `gestures`, it asks for activity that a model can be told to ignore."""
        self._feed.source.cue("" if gestures else None)
        task = "use your hand as you normally do" if gestures else _EVERYDAY_TASK
        opening = "Recording without labels" if gestures else f"For {seconds:g} s, {task}"
        self._announce(f"{opening}. Ctrl-C stops and saves.")
        gaps = self._gaps
        try:
            title = (f"Recording: {task}", GREEN)
            for values in self._listen(seconds, title, "", patient=True):
                self._draft.add(values)
        finally:
            if self._gaps > gaps:
                log.warning(
                    "the signal broke off %d times; the pieces are joined", self._gaps - gaps
                )

    def finish(self) -> Recording | None:
        """All that has been recorded since the last call, if anything."""
        draft, takes, stream = self._draft, self._takes, self._stream
        self._draft, self._takes = Draft(Overrides()), []
        for gesture, blocks in takes:
            values = np.concatenate(blocks) if blocks else np.zeros((0, stream.channels))
            start, end = self._span(gesture, values)
            if start < end:
                # The rest of the take stays, unlabelled, for the filter to settle on.
                label = np.full(len(values), UNLABELLED)
                label[start:end] = draft.code(gesture)
                draft.add(values)
                draft.label(label)
        draft.rate_hz, draft.layout, draft.envelope = self._rate_hz, stream.layout, stream.envelope
        draft.gain, draft.unit = stream.scale or 1.0, stream.unit
        return draft.finish() if draft.rows else None

    def _span(self, gesture: str, values: Array) -> tuple[int, int]:
        """The samples of a take that show its gesture."""
        resting = find_rest([gesture]) is not None
        if self._brief and not resting:
            return brief_span(values, self._rate_hz, self._baseline)
        return reaction(values, self._rate_hz, resting, self._baseline), len(values)

    def _take(self, gesture: str, title: str, plan: Plan, strict: bool) -> str:
        """Append a take. Return what spoils it, if anything does."""
        keys = "r: redo the last take   space: pause"
        self._feed.source.cue("rest")
        self._announce(f"{title} Relax. Next: {gesture}, in {plan.countdown_s:g} s")
        self._key = ""
        countdown = []
        prompt = (f"{title} Relax. Next: {gesture}", YELLOW)
        for values in self._listen(plan.countdown_s, prompt, keys):
            countdown.append(values)
            if self._key == " ":
                self._wait("Paused.", "Enter: go on   r: redo the last take")
                return self._take(gesture, title, plan, strict)
            self._obey_redo()
        self._feed.source.cue(gesture)
        verb = "Now" if plan.brief else "Hold"
        self._announce(f"{title} {verb}: {gesture}")
        lead_in = round(_LEAD_IN_S * self._rate_hz)
        blocks = [np.concatenate(countdown)[-lead_in:]] if plan.brief else []
        self._takes.append((gesture, blocks))
        gaps = self._gaps
        prompt = (f"{title} {verb.upper()}: {gesture}", GREEN)
        for values in self._listen(plan.hold_s, prompt, "r: redo"):
            self._obey_redo()
            if self._gaps > gaps:
                return "the signal broke off"
            blocks.append(values)
        values = np.concatenate(blocks)
        if strict and (
            faults := [one for one in self._faults(values) if one not in self._accepted]
        ):
            return "; ".join(faults)
        level, resting = _level(values, self._baseline), find_rest([gesture]) is not None
        if plan.brief and not resting:
            return self._judge_brief(gesture, values, strict)
        if self._stream.envelope:  # Its rest may be exactly still, which no ratio can be taken to.
            if not resting and level <= _FEEBLE * self._rest_level:
                log.warning("%s did not rise above rest", gesture)
            return ""
        strength = level / self._rest_level if self._rest_level else math.inf
        if _RESTLESS < strength < math.inf if resting else strength < _FEEBLE:
            redo = "; r redoes it" if self._pressed else ""
            log.warning("%s was %.1f times as strong as rest%s", gesture, strength, redo)
        return ""

    def _judge_brief(self, gesture: str, values: Array, strict: bool) -> str:
        start, end = self._span(gesture, values)
        if start == end:
            problem = "no gesture stood out from rest"
        elif end > len(values) - _SETTLE_S * self._rate_hz:
            problem = "the gesture had not ended; make it once and relax"
        else:
            return ""
        if not strict:
            log.warning("%s: %s", gesture, problem)
        return problem if strict else ""

    def _obey_redo(self) -> None:
        if self._key == "r":
            self._key = ""
            raise _RedoError

    def _wait(self, title: str, keys: str, also: str = "\n") -> None:
        """Until Enter, or the key `also`, is pressed, if anybody is there."""
        self._key = ""
        if self._pressed:
            self._feed.source.cue("rest")
            self._announce(f"{title} {keys}")
            for _ in self._listen(math.inf, (title, BOLD), keys):
                if self._takes:
                    self._obey_redo()
                if self._key in ("\n", also):
                    return

    def _announce(self, line: str) -> None:
        if not self._panel.live:
            self._panel.say(line)

    def _listen(
        self, seconds: float, title: Line, keys: str, patient: bool = False
    ) -> Iterator[Array]:
        """Yield this much signal, while showing it and noting keys and gaps."""
        wanted, done, heard, fault = seconds * self._rate_hz, 0, time.monotonic(), None

        def frame() -> list[Line]:
            left_s, done_s = (wanted - done) / self._rate_hz, done / self._rate_hz
            clock = f"{bar(done / wanted)} {math.ceil(left_s)}" if seconds < math.inf else ""
            return [
                title,
                (f"{'':12}{clock}" if clock else f"{done_s:.0f} s" * patient, title[1]),
                (str(fault or self._status), RED),
                *self._levels.lines(),
                (f"{keys * bool(self._pressed)}   Ctrl-C: save and stop".strip(), PLAIN),
            ]

        while done < wanted:
            event = next(self._events, None)
            if event is None:
                raise EOFError
            self._key = (self._pressed and self._pressed()) or self._key
            self._panel.draw(frame)
            if isinstance(event, Outage):
                if not fault or fault.name != event.name:
                    self._announce(f"No signal: {event}")
                fault = event
                if not (self._pressed or patient) and time.monotonic() - heard > _PATIENCE_S:
                    raise CheckError(f"no usable signal for {_PATIENCE_S:g} s: {event}")
                continue
            heard, fault = time.monotonic(), None
            self._gaps += event.fresh
            self._levels.add(event.values)
            values = event.values[: math.ceil(min(len(event.values), wanted - done))]
            done += len(values)
            yield values

    def _faults(self, values: Array) -> list[str]:
        if self._stream.envelope:  # At rest an envelope is flat, and it carries no hum.
            return []
        if looks_like_envelope(values, self._rate_hz):
            return ["this is an envelope, not raw EMG (give --envelope)"]
        if np.abs(values.astype(float)).max() > 32768 or np.any(values % 1):
            spans = np.ptp(values, axis=0)
            values = (values - values.min(axis=0)) * (30_000 / np.where(spans > 0, spans, 1))
        faults = diagnose(np.rint(values).astype(np.int16), self._rate_hz)
        return [text for channel, one in enumerate(faults) if (text := one.describe(channel))]


def reaction(values: Array, rate_hz: float, rest: bool, baseline: Array | None = None) -> int:
    """How many samples pass before the wearer has made the gesture: longer if they were slow."""
    shortest, step = round(_REACTION_S * rate_hz), max(1, round(0.05 * rate_hz))
    starts = range(0, len(values) - 2 * step, step)
    if rest or not starts:
        return shortest
    levels = np.array([_level(values[start : start + 2 * step], baseline) for start in starts])
    low, high = np.percentile(levels, [5, 80])
    if high < 2 * low:  # No step: the gesture was made before the cue.
        return shortest
    onset = int(np.argmax(levels > (low + high) / 2))
    return max(shortest, (onset + 1) * step + round(_SETTLE_S * rate_hz))


def brief_span(values: Array, rate_hz: float, baseline: Array | None = None) -> tuple[int, int]:
    """The samples from a brief gesture's start to its end; none if nothing stands out."""
    step = max(1, round(0.05 * rate_hz))
    starts = range(0, len(values) - 2 * step + 1, step)
    levels = np.array([_level(values[start : start + 2 * step], baseline) for start in starts])
    if not len(levels) or levels.max() <= _BRIEF_RISE * np.percentile(levels, 25):
        return 0, 0
    low = np.percentile(levels, 10)
    strong = np.flatnonzero(levels > low + _SPAN_SHARE * (levels.max() - low))
    return starts[strong[0]] + step // 2, starts[strong[-1]] + 2 * step - step // 2


def _level(values: Array, baseline: Array | None) -> float:
    """The mean step between samples, which neither an offset nor a drift raises.

    For an envelope, which has a `baseline`, it is the mean distance from that.
    """
    if baseline is not None:
        return float(np.abs(values - baseline).mean())
    return float(np.abs(np.diff(values.astype(float), axis=0)).mean()) if len(values) > 1 else 0.0
