"""Recording: the electrode check, the guided calibration, and plain signal without labels.

Durations are counted in samples, so that a take holds all of its signal however that arrives.
"""

import logging
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.recording import Recording
from myoloop_edge.formats.draft import Draft
from myoloop_edge.live.electrodes import faults_in_words
from myoloop_edge.live.feed import Feed, Outage
from myoloop_edge.live.prompts import Prompt, Prompter
from myoloop_edge.live.takes import (
    SETTLE_S,
    Take,
    as_recording,
    brief_span,
    join_takes,
    level,
    reaction,
)
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError

USUAL_GESTURES = ("rest", "fist", "open", "flexion", "extension")
USUAL_TAKES = {False: (3, 3.0), True: (10, 2.0)}
"""The repetitions of each gesture and the seconds of a take, by whether gestures are brief."""
USUAL_ACTIVITY_S = 180

_CHECK_S = 2.0
_TRIES = 3
_PATIENCE_S = 15.0
_LEAD_IN_S = 0.8  # Of the countdown, kept before a brief take: a gesture is known by its rise too.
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

    @property
    def order(self) -> list[str]:
        """The gesture of each take."""
        return [*self.gestures] * self.repetitions


class _RedoError(Exception):
    """The wearer asks for the last take again."""


class _SpoiltError(Exception):
    """A take cannot be used. The message says why."""


class Session:
    """The one procedure behind `myoloop record` and the studio."""

    def __init__(self, feed: Feed, prompter: Prompter) -> None:
        self._stream, self._rate_hz = feed.connect()
        self._feed, self._events, self._prompter = feed, iter(feed), prompter
        prompter.start(self._stream)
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
        title = "Checking the electrodes: relax your arm"
        self._prompter.announce(f"{title}.")
        for tries in count(1):
            prompt = Prompt("check", title, _CHECK_S, "c: go on anyway")
            values = np.concatenate([*self._listen(prompt)])
            self._baseline = np.median(values, axis=0) if self._stream.envelope else None
            faults, self._rest_level = self._faults(values), level(values, self._baseline)
            self._status = "; ".join(faults)
            if not faults or self._key == "c" or not strict:
                break
            if not self._prompter.attended and tries == _TRIES:
                raise CheckError(f"{self._status}; fix that, or give --force to record anyway")
        self._accepted, self._status = set(faults), ""
        self._prompter.say(
            f"Going on although {'; '.join(faults)}." if faults else "Electrodes: good."
        )

    def calibrate(self, plan: Plan, strict: bool, offer: str = "") -> bool:
        """Prompt for every take. Return whether the wearer then took up the `offer`, if any."""
        order = plan.order
        how = "Make each once, quickly, and relax." if plan.brief else "Hold each steadily."
        self._wait(f"{len(order)} takes of {plan.hold_s:g} s. {how}", "Enter: start")
        last_keys = "Enter: save   r: redo it" + f"   i: {offer}" * bool(offer)
        while True:
            try:
                if (done := len(self._takes)) == len(order):
                    self._wait("That was the last take.", last_keys, also="i" if offer else "\n")
                    return self._key == "i"
                if doubt := self.take(plan, done, strict).doubt:
                    log.warning("%s%s", doubt, "; r redoes it" * self._prompter.attended)
            except _RedoError:
                if self._takes:
                    self._prompter.say(f"Again: {self._takes.pop()[0]}.")

    def take(self, plan: Plan, index: int, strict: bool) -> Take:
        """Prompt for the take at this index of the plan's order, until it is made soundly."""
        gesture, title = plan.order[index], f"[{index + 1}/{len(plan.order)}]"
        self._brief, spoilt = plan.brief, 0
        self._feed.source.keep_to(plan.gestures)
        self._feed.source.keep_brief(plan.brief)
        while True:
            try:
                return self._attempt(gesture, title, plan, strict)
            except _SpoiltError as problem:
                self._takes.pop()
                spoilt += 1
                if not self._prompter.attended and spoilt == _TRIES:
                    raise CheckError(f"{gesture} failed {_TRIES} times: {problem}") from None
                self._prompter.repeat(f"{title} {gesture}", str(problem))

    def record_freely(self, seconds: float, gestures: bool = True) -> None:
        """Without `gestures`, it asks for activity that a model can be told to ignore."""
        self._feed.source.cue("" if gestures else None)
        task = "use your hand as you normally do" if gestures else _EVERYDAY_TASK
        opening = "Recording without labels" if gestures else f"For {seconds:g} s, {task}"
        self._prompter.announce(f"{opening}. Ctrl-C stops and saves.")
        gaps = self._gaps
        try:
            for values in self._listen(Prompt("free", f"Recording: {task}", seconds)):
                self._draft.add(values)
        finally:
            if self._gaps > gaps:
                log.warning(
                    "the signal broke off %d times; the pieces are joined", self._gaps - gaps
                )

    def finish(self) -> Recording | None:
        """The takes, or else the free signal, recorded since the last call, if there is any."""
        draft, takes = self._draft, self._takes
        self._draft, self._takes = Draft(Overrides()), []
        if not takes:
            return as_recording(draft, self._stream, self._rate_hz)
        trimmed = (self._trimmed(gesture, blocks) for gesture, blocks in takes if blocks)
        return join_takes(trimmed, self._stream, self._rate_hz)

    def _trimmed(self, gesture: str, blocks: list[Array]) -> Take:
        values, resting = np.concatenate(blocks), find_rest([gesture]) is not None
        if self._brief and not resting:
            return Take(gesture, values, *brief_span(values, self._rate_hz, self._baseline))
        start = reaction(values, self._rate_hz, resting, self._baseline)
        return Take(gesture, values, start, len(values))

    def _attempt(self, gesture: str, title: str, plan: Plan, strict: bool) -> Take:
        """Count down, and append a take. It is kept even if Ctrl-C cuts it short."""
        self._feed.source.cue("rest")
        relax = f"{title} Relax. Next: {gesture}"
        self._prompter.announce(f"{relax}, in {plan.countdown_s:g} s")
        self._key = ""
        countdown, keys = [], "r: redo the last take   space: pause"
        for values in self._listen(Prompt("relax", relax, plan.countdown_s, keys)):
            countdown.append(values)
            if self._key == " ":
                self._wait("Paused.", "Enter: go on   r: redo the last take")
                return self._attempt(gesture, title, plan, strict)
            self._obey_redo()
        self._feed.source.cue(gesture)
        verb = "Now" if plan.brief else "Hold"
        self._prompter.announce(f"{title} {verb}: {gesture}")
        lead_in = round(_LEAD_IN_S * self._rate_hz)
        blocks = [np.concatenate(countdown)[-lead_in:]] if plan.brief else []
        self._takes.append((gesture, blocks))
        gaps = self._gaps
        prompt = Prompt("make", f"{title} {verb.upper()}: {gesture}", plan.hold_s, "r: redo")
        for values in self._listen(prompt):
            self._obey_redo()
            if self._gaps > gaps:
                raise _SpoiltError("the signal broke off")
            blocks.append(values)
        return self._judged(self._trimmed(gesture, blocks), strict)

    def _judged(self, take: Take, strict: bool) -> Take:
        """With any doubt about it noted. If `strict`, a fault spoils it."""
        faults = [fault for fault in self._faults(take.values) if fault not in self._accepted]
        if strict and faults:
            raise _SpoiltError("; ".join(faults))
        if not self._brief or find_rest([take.gesture]) is not None:
            return replace(take, doubt=self._doubt_of_strength(take))
        if take.start == take.end:
            problem = "no gesture stood out from rest"
        elif take.end > len(take.values) - SETTLE_S * self._rate_hz:
            problem = "the gesture had not ended; make it once and relax"
        else:
            return take
        if strict:
            raise _SpoiltError(problem)
        return replace(take, doubt=f"{take.gesture}: {problem}")

    def _doubt_of_strength(self, take: Take) -> str:
        found, resting = level(take.values, self._baseline), find_rest([take.gesture]) is not None
        if self._stream.envelope:  # Its rest may be exactly still, which no ratio can be taken to.
            feeble = not resting and found <= _FEEBLE * self._rest_level
            return f"{take.gesture} did not rise above rest" * feeble
        strength = found / self._rest_level if self._rest_level else math.inf
        doubtful = _RESTLESS < strength < math.inf if resting else strength < _FEEBLE
        reference = "the relaxed arm at the start" if resting else "rest"
        return f"{take.gesture} was {strength:.1f} times as strong as {reference}" * doubtful

    def _obey_redo(self) -> None:
        if self._key == "r":
            self._key = ""
            raise _RedoError

    def _wait(self, title: str, keys: str, also: str = "\n") -> None:
        """Until Enter, or the key `also`, is pressed, if anybody is there."""
        self._key = ""
        if self._prompter.attended:
            self._feed.source.cue("rest")
            self._prompter.announce(f"{title} {keys}")
            for _ in self._listen(Prompt("wait", title, math.inf, keys)):
                if self._takes:
                    self._obey_redo()
                if self._key in ("\n", also):
                    return

    def _listen(self, prompt: Prompt) -> Iterator[Array]:
        """Yield the signal for as long as the prompt lasts, and note keys and gaps."""
        wanted, done, heard = prompt.seconds * self._rate_hz, 0, time.monotonic()
        patient, outage = self._prompter.attended or prompt.phase == "free", None
        while done < wanted:
            event = next(self._events, None)
            if event is None:
                raise EOFError
            done_s = done / self._rate_hz
            if isinstance(event, Outage):
                self._key = self._prompter.show(prompt, done_s, str(event), None) or self._key
                if not outage or outage.name != event.name:
                    self._prompter.announce(f"No signal: {event}")
                outage = event
                if not patient and time.monotonic() - heard > _PATIENCE_S:
                    raise CheckError(f"no usable signal for {_PATIENCE_S:g} s: {event}")
                continue
            self._key = self._prompter.show(prompt, done_s, self._status, event.values) or self._key
            heard, outage = time.monotonic(), None
            self._gaps += event.fresh
            values = event.values[: math.ceil(min(len(event.values), wanted - done))]
            done += len(values)
            yield values

    def _faults(self, values: Array) -> list[str]:
        return faults_in_words(values, self._rate_hz, self._stream.envelope)
