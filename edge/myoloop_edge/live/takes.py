"""A take is one making of a prompted gesture. Finds the gesture in it, and joins takes up."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.formats.draft import Draft
from myoloop_edge.sources.base import Stream
from myoloop_edge.util.arrays import Array

SETTLE_S = 0.15
_REACTION_S = 0.4
_BRIEF_RISE = 2.5  # Times the level of rest, which alone can nearly double in 100 ms.
_SPAN_SHARE = 0.4  # A brief gesture spans the samples over this share of the way to its peak.


@dataclass(frozen=True, eq=False)
class Take:
    gesture: str
    values: Array
    """Samples x channels, as the source gave them."""
    start: int
    end: int
    """The samples from `start` to `end` show the gesture."""
    doubt: str = ""
    """Why the wearer may want to make it again, though it can be used."""


def join_takes(takes: Iterable[Take], stream: Stream, rate_hz: float) -> Recording | None:
    """One labelled recording, if any take shows its gesture."""
    draft = Draft(Overrides())
    for take in takes:
        if take.start < take.end:
            # The rest of the take stays, unlabelled, for the filter to settle on.
            label = np.full(len(take.values), UNLABELLED)
            label[take.start : take.end] = draft.code(take.gesture)
            draft.add(take.values)
            draft.label(label)
    return as_recording(draft, stream, rate_hz)


def as_recording(draft: Draft, stream: Stream, rate_hz: float) -> Recording | None:
    """The draft as a recording of this stream, if it holds any samples."""
    draft.rate_hz, draft.layout, draft.envelope = rate_hz, stream.layout, stream.envelope
    draft.gain, draft.unit = stream.scale or 1.0, stream.unit
    return draft.finish() if draft.rows else None


def reaction(values: Array, rate_hz: float, rest: bool, baseline: Array | None = None) -> int:
    """How many samples pass before the wearer has made the gesture: longer if they were slow."""
    shortest, step = round(_REACTION_S * rate_hz), max(1, round(0.05 * rate_hz))
    starts = range(0, len(values) - 2 * step, step)
    if rest or not starts:
        return shortest
    levels = np.array([level(values[start : start + 2 * step], baseline) for start in starts])
    low, high = np.percentile(levels, [5, 80])
    if high < 2 * low:  # No step: the gesture was made before the cue.
        return shortest
    onset = int(np.argmax(levels > (low + high) / 2))
    return max(shortest, (onset + 1) * step + round(SETTLE_S * rate_hz))


def brief_span(values: Array, rate_hz: float, baseline: Array | None = None) -> tuple[int, int]:
    """The samples from a brief gesture's start to its end; none if nothing stands out."""
    step = max(1, round(0.05 * rate_hz))
    starts = range(0, len(values) - 2 * step + 1, step)
    levels = np.array([level(values[start : start + 2 * step], baseline) for start in starts])
    if not len(levels) or levels.max() <= _BRIEF_RISE * np.percentile(levels, 25):
        return 0, 0
    low = np.percentile(levels, 10)
    strong = np.flatnonzero(levels > low + _SPAN_SHARE * (levels.max() - low))
    return starts[strong[0]] + step // 2, starts[strong[-1]] + 2 * step - step // 2


def level(values: Array, baseline: Array | None) -> float:
    """The mean step between samples, which neither an offset nor a drift raises.

    For an envelope, which has a `baseline`, it is the mean distance from that.
    """
    if baseline is not None:
        return float(np.abs(values - baseline).mean())
    return float(np.abs(np.diff(values.astype(float), axis=0)).mean()) if len(values) > 1 else 0.0
