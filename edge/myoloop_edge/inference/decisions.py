"""From a window's logits to what the hand should do: rejection, majority vote and intensity."""

import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.dsp.fixed import ONE_Q20, exp2
from myoloop_edge.dsp.health import Fault
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

ONE_Q15 = 1 << 15
NO_GESTURE = -1
NEVER_SILENT = -1
"""The level of silence for an envelope, which may rest at zero."""
MAX_VOTE_MS = 2000
MAX_GATE = 16


class Withheld(IntEnum):
    """Why there is no gesture, though there is no fault."""

    NO = 0
    LOW_CONFIDENCE = 1
    UNKNOWN_GESTURE = 2
    ASLEEP = 3
    UNSETTLED = 4
    WAKE_GESTURE = 5
    VOTE_PENDING = 6


WITHHELD_WORDS: dict[int, str] = {
    Withheld.LOW_CONFIDENCE: "low confidence",
    Withheld.UNKNOWN_GESTURE: "not a known gesture",
    Withheld.ASLEEP: "asleep",
    Withheld.UNSETTLED: "the band has not settled",
    Withheld.WAKE_GESTURE: "the wake gesture",
    Withheld.VOTE_PENDING: "the vote is pending",
}


class Outcome(NamedTuple):
    """A decision in integers, as the C core's `myoloop_decision` has it."""

    gesture: int
    intensity_q15: int
    top_gesture: int
    confidence_q15: int
    fault: int
    fault_channel: int
    withheld: int = 0
    awake: int = 1
    settled: int = 1
    turn_degrees: int = 0
    channels_out: int = 0
    """Channel `n` is bit `n`."""

    def withholding(self, reason: int) -> "Outcome":
        """With no gesture, for this `Withheld`."""
        return self._replace(gesture=NO_GESTURE, intensity_q15=0, withheld=int(reason))


@dataclass(frozen=True, slots=True)
class Decision:
    """The outcome of one window of the stream.

    Attributes:
        start: The window's first sample, counted from the start of the stream.
        end: One past its last sample.
        gesture: What to act on, after rejection and the vote. None means "no decision".
        intensity: How strongly `gesture` is made, from 0 to 1; 0 at rest and without a decision.
        top_gesture: The network's choice for this window alone.
        confidence: The network's probability for `top_gesture`.
        fault: What is wrong with the signal, in words, if that is why there is no decision.
        withheld: Why there is no decision, if not for a fault: "low confidence", "not a known
            gesture", "the vote is pending", "the band has not settled", "asleep" or "the wake
            gesture". A version 1 bundle gives no reason.
        channels_out: The faulty channels, counted from 0. A version 1 bundle lists none.
        awake: False while a model that has a wake gesture waits for it.
        settled: False while the tracker is unsure how the band sits.
        turn_degrees: How far the tracker has found the band turned from where the bundle has it.
    """

    start: int
    end: int
    gesture: str | None
    intensity: float
    top_gesture: str
    confidence: float
    fault: str | None = None
    withheld: str | None = None
    channels_out: tuple[int, ...] = ()
    awake: bool = True
    settled: bool = True
    turn_degrees: int = 0


@dataclass(frozen=True, eq=False)
class DecisionRule:
    levels_q6: Array
    """int64, gestures x 2: the levels of intensity 0 and 1. Equal levels mean intensity 0."""
    silence_q6: int
    """At or under this level the electrodes carry no signal, so there is no decision."""
    reject_below: float = 0.7
    vote_ms: float = 250.0
    gate: float = 1.0
    """The strictness of the gate, if the bundle has one: its limits are divided by this."""

    def __post_init__(self) -> None:
        if not 0 <= self.reject_below <= 1:
            raise InputError(f"the rejection threshold must be 0 to 1, not {self.reject_below}")
        if not 0 <= self.vote_ms <= MAX_VOTE_MS:
            raise InputError(f"the vote must span 0 to {MAX_VOTE_MS} ms, not {self.vote_ms}")
        if not 0 <= self.gate <= MAX_GATE:
            raise InputError(f"the gate's strictness must be 0 to {MAX_GATE}, not {self.gate}")
        levels = np.append(self.levels_q6, self.silence_q6 - NEVER_SILENT)
        if levels.dtype != np.int64 or levels.min() < 0 or levels.max() >= 1 << 42:
            raise InputError("the intensity levels are out of range")

    @property
    def reject_below_q15(self) -> int:
        return math.ceil(self.reject_below * ONE_Q15)

    @property
    def gate_q8(self) -> int:
        return math.ceil(self.gate * 256)

    def store(self, archive: Archive) -> None:
        keys: tuple[str, ...] = ("silence_q6", "reject_below", "vote_ms")
        keys += ("gate",) if self.gate != 1 else ()  # Version 1 has no such key.
        archive.manifest["decisions"] = {key: getattr(self, key) for key in keys}
        archive.put("decisions/levels_q6", self.levels_q6)

    @staticmethod
    def restore(archive: Archive, gestures: int) -> "DecisionRule":
        levels_q6 = archive.get("decisions/levels_q6", np.int64, gestures, 2)
        return archive.fields.section("decisions").build(DecisionRule, levels_q6=levels_q6)


def softmax_table_q15(logit_scale: float) -> Array:
    """exp(-gap) for a logit that is 0 to 255 steps under the largest."""
    step_q20 = round(min(logit_scale / math.log(2), 16) * ONE_Q20)
    return exp2(15 * ONE_Q20 - step_q20 * np.arange(256, dtype=np.int64))


def top_and_confidence_q15(logits: Array, table_q15: Array) -> tuple[Array, Array]:
    """Each window's first largest logit, and its softmax probability."""
    gaps = logits.max(axis=1, keepdims=True).astype(np.intp) - logits
    return logits.argmax(axis=1), (ONE_Q15 * ONE_Q15) // table_q15[gaps].sum(axis=1)


class Decider:
    """A gesture is decided while more than half of the recent windows confidently show it.

    A rejected window votes for no gesture. A fault also clears the earlier votes, so that no
    gesture outlives its signal.
    """

    def __init__(self, rule: DecisionRule, settings: FeatureSettings) -> None:
        self._silence_q6, self._threshold_q15 = rule.silence_q6, rule.reject_below_q15
        self._levels_q6: list[list[int]] = rule.levels_q6.tolist()
        self._voters = settings.hops(rule.vote_ms)
        self._votes: deque[int] = deque(maxlen=self._voters)

    def decide(
        self,
        top: Array,
        confidence_q15: Array,
        level_q6: Array,
        faults: Array,
        withheld: Array | None = None,
    ) -> list[Outcome]:
        """Decide the next windows of the stream. `faults` is windows x channels.

        `withheld` is each window's reason not to vote, if it has one. Without it the outcomes
        give no reasons either, as those of a version 1 bundle do not.
        """
        columns = (a.tolist() for a in (top, confidence_q15, level_q6, faults))
        reasons = [None] * len(top) if withheld is None else withheld.tolist()
        return list(map(self._decide, *columns, reasons))

    def _decide(
        self, top: int, confidence_q15: int, level_q6: int, faults: list[int], reason: int | None
    ) -> Outcome:
        silent = Fault.SILENT.value if level_q6 <= self._silence_q6 else 0
        channel, fault = next(((n, fault) for n, fault in enumerate(faults) if fault), (0, silent))
        votes = not reason and confidence_q15 >= self._threshold_q15
        self._votes.append(top if votes else NO_GESTURE)
        if fault:
            self._votes.clear()
        gesture, intensity_q15 = NO_GESTURE, 0
        for winner, count in Counter(self._votes).most_common(1):
            if winner != NO_GESTURE and 2 * count > self._voters:
                gesture, (low, high) = winner, self._levels_q6[winner]
                if high > low:
                    intensity_q15 = (min(max(level_q6, low), high) - low) * ONE_Q15 // (high - low)
        withheld = 0
        if gesture == NO_GESTURE and not fault and reason is not None:
            withheld = reason or (Withheld.VOTE_PENDING if votes else Withheld.LOW_CONFIDENCE).value
        return Outcome(gesture, intensity_q15, top, confidence_q15, fault, channel, withheld)


def rest_index(gestures: Sequence[str]) -> int:
    """As the C core has it: NO_GESTURE if no gesture is rest."""
    rest = find_rest(gestures)
    return NO_GESTURE if rest is None else rest


def bits_of(channels: Array) -> int:
    """From a mask of channels to an integer in which channel `n` is bit `n`."""
    return int.from_bytes(np.packbits(channels, bitorder="little").tobytes(), "little")


def channels_in(bits: int) -> tuple[int, ...]:
    """The channels whose bits are set."""
    return tuple(channel for channel in range(bits.bit_length()) if bits >> channel & 1)


def as_decision(outcome: Outcome, start: int, end: int, gestures: Sequence[str]) -> Decision:
    return Decision(
        start,
        end,
        None if outcome.gesture == NO_GESTURE else gestures[outcome.gesture],
        outcome.intensity_q15 / ONE_Q15,
        gestures[outcome.top_gesture],
        outcome.confidence_q15 / ONE_Q15,
        Fault(outcome.fault).describe(outcome.fault_channel) if outcome.fault else None,
        WITHHELD_WORDS.get(outcome.withheld),
        channels_in(outcome.channels_out) if outcome.channels_out else (),
        outcome.awake != 0,
        outcome.settled != 0,
        outcome.turn_degrees,
    )
