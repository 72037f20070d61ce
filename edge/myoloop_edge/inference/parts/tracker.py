"""The tracker as a part of a bundle. The package `tracking` does the work."""

import zlib
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Self

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.inference.decisions import Outcome, Withheld
from myoloop_edge.inference.parts.base import Batch, Part, Stage
from myoloop_edge.inference.parts.wearer import Wearer, moment_settings
from myoloop_edge.inference.tracking.atlas import Atlas
from myoloop_edge.inference.tracking.follower import Follower
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

if TYPE_CHECKING:
    from myoloop_edge.inference.bundle import Bundle

MIN_BLOCK_HOPS, MAX_BLOCK_HOPS = 2, 16
"""Nothing is learnt before two blocks have come, so the four windows of a self-test are frozen."""
_MOVED_AS_CHANNELS = ("tsd", "spectrogram", "raw")


@dataclass(frozen=True, eq=False)
class Tracker(Part):
    NAME, TAG = "tracker", 2

    atlas: Atlas
    block_hops: int
    """How many windows are averaged before they are learnt from."""

    def store(self, archive: Archive) -> dict[str, object]:
        for field in fields(Atlas):
            archive.put(f"tracker/{field.name}", getattr(self.atlas, field.name))
        return {"block_hops": self.block_hops}

    @classmethod
    def restore(cls, archive: Archive, bundle: "Bundle") -> Self:
        gestures, moments = bundle.need(Wearer).means_q16.shape
        picks = archive.get("tracker/picks", np.int16, None)
        count = len(picks)
        sources = archive.get("tracker/sources", np.int16, None, count + moments)
        means = archive.get("tracker/means", np.int16, None, gestures, count + moments)
        atlas = Atlas(
            picks,
            archive.get("tracker/centre_q10", np.int16, count),
            archive.get("tracker/whitening_q6", np.int16, count, count),
            sources,
            means,
            archive.get("tracker/turns_degrees", np.int16, len(sources) * len(means)),
        )
        atlas.check(bundle.settings.channels, moments)
        tracker = cls.entry(archive).build(cls, atlas=atlas)
        if not MIN_BLOCK_HOPS <= tracker.block_hops <= MAX_BLOCK_HOPS:
            raise InputError("the tracker's block is out of range")
        return tracker

    def image_arrays(self, bundle: "Bundle") -> list[Array]:
        atlas, rest, steps = self.atlas, find_rest(bundle.gestures), _partner_steps(bundle)
        head = [atlas.coordinates, atlas.orders, atlas.slides, self.block_hops]
        head += [atlas.gestures if rest is None else rest, bool(steps), *(steps or (0, 0))]
        tables = np.concatenate([getattr(atlas, field.name).ravel() for field in fields(Atlas)])
        return [np.array(head, dtype=np.uint32), tables]

    def follower(self, bundle: "Bundle") -> Follower:
        """One that has seen no signal."""
        steps, rest = _partner_steps(bundle), find_rest(bundle.gestures)
        return Follower(self.atlas, bundle.settings.channels, steps, self.block_hops, rest)

    def start(self, bundle: "Bundle") -> Stage:
        return _TrackerStage(self, bundle)


def _partner_steps(bundle: "Bundle") -> tuple[int, ...]:
    return feature_set(moment_settings(bundle.settings)).parameters


class _TrackerStage(Stage):
    def __init__(self, part: Tracker, bundle: "Bundle") -> None:
        settings = bundle.settings
        self._follower, self._atlas = part.follower(bundle), part.atlas
        self._features = feature_set(settings) if settings.name in _MOVED_AS_CHANNELS else None
        self._mixed_hops = settings.overlap

    def reset(self) -> None:
        self._follower.state.sound_hops = self._follower.state.mixed_hops = 0

    def learnt(self) -> bytes:
        return self._follower.state.to_bytes()

    def recall(self, learnt: bytes) -> None:
        self._follower.state.read(learnt)

    def before_network(self, batch: Batch) -> None:
        follower, state = self._follower, self._follower.state
        for row, stopped in enumerate(batch.stopped.tolist()):
            sources, negated = follower.channel_sources, state.negated.copy()
            missing = batch.missing[row].copy()
            batch.moments_q16[row] = follower.follow(batch.moments_q16[row], missing, stopped)
            batch.missing[row] = missing[sources]
            batch.settled[row] = not (state.unsure or state.mixed_hops)
            batch.turn_degrees[row] = self._atlas.turns_degrees[state.placement]
            if self._features is not None:
                self._move_channels(batch, row, sources)
            order = state.placement // self._atlas.slides
            follower.learn()
            reordered = state.placement // self._atlas.slides != order
            if self._features is not None and (reordered or (state.negated != negated).any()):
                state.mixed_hops = self._mixed_hops
            batch.tracker_crc32[row] = zlib.crc32(state.to_bytes())

    def _move_channels(self, batch: Batch, row: int, sources: Array) -> None:
        """Other features than the moments are computed from channels that are moved and negated.

        The C core sums TSD hop by hop, so after a change a few windows are made of both ways.
        """
        assert self._features is not None
        state = self._follower.state
        if state.mixed_hops:
            batch.features_q16[row] = 0
            state.mixed_hops -= 1
        elif state.negated.any() or (sources != np.arange(len(sources))).any():
            signs = 1 - 2 * state.negated[sources, None]
            moved_q6 = signs * batch.filtered_q6[row, sources]
            batch.features_q16[row] = self._features(moved_q6[None])

    def before_vote(self, batch: Batch) -> None:
        batch.withheld[~batch.settled] = Withheld.UNSETTLED

    def after_vote(self, batch: Batch, outcomes: list[Outcome]) -> list[Outcome]:
        return [outcome if outcome.settled else _held_back(outcome) for outcome in outcomes]


def _held_back(outcome: Outcome) -> Outcome:
    """Without this, earlier votes would keep a gesture going for a few more windows."""
    return outcome.withholding(Withheld.NO if outcome.fault else Withheld.UNSETTLED)
