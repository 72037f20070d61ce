"""The tracker's work for one window: map it back to the bundle's frame, and learn a little.

Windows are averaged in blocks. A block that is like the one before it is part of a hold, and joins
the postures. The search that follows is spread over the windows of the next block.
"""

from collections.abc import Iterator

import numpy as np

from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS
from myoloop_edge.dsp.fixed import exp2
from myoloop_edge.inference.tracking import drift, placement, polarity, postures
from myoloop_edge.inference.tracking.atlas import (
    MOMENT_LIMIT_Q10,
    Atlas,
    limited,
    scaled,
)
from myoloop_edge.inference.tracking.state import POSTURES, State
from myoloop_edge.util.arrays import Array

_FEATURE_LIMIT_Q16 = (1 << 23) - 1
_STEADY_Q8 = 400  # Nine in ten blocks of a hold are nearer than this to the one before.
_SHARPNESS = 10  # A gesture that is further by 1 has 2**-10 of the nearest one's share.
_RENAMED_A_BLOCK = 4  # As many as the window that ends a block has time for.
_HANDOVER_PASSES, _HANDOVER_BLOCKS = 2, 4


class Follower:
    """Follows one stream.

    Args:
        atlas: The bundle's tables.
        channels: How many the armband has.
        partner_steps: How far on each channel's two partners are; empty if it has none.
        block_hops: The windows in a block, at least 2.
        rest: The gesture that is no movement, if there is one.
    """

    def __init__(
        self,
        atlas: Atlas,
        channels: int,
        partner_steps: tuple[int, ...],
        block_hops: int,
        rest: int | None,
    ) -> None:
        self._atlas, self._channels, self._steps = atlas, channels, partner_steps
        self._block_hops, self._rest = block_hops, rest
        self.state = State.blank(atlas, channels)

    @property
    def channel_sources(self) -> Array:
        """For each of the bundle's channels, the one of today's that stands for it."""
        first = self._atlas.coordinates
        return self._atlas.sources_of(self.state.placement)[first : first + self._channels] - first

    def follow(self, moments_q16: Array, missing: Array, stopped: bool) -> Array:
        """Returns the window's moments in the bundle's frame. Call `learn` next."""
        state, moments_q16 = self.state, self._with_polarity_undone(moments_q16.astype(np.int64))
        moments_q10 = limited(moments_q16 >> 6, MOMENT_LIMIT_Q10)
        if missing.any() and not stopped:
            self._fill_in(moments_q10, missing)
        pattern = self._atlas.pattern(moments_q10, self._channels)
        state.block_sums += pattern
        state.sound_hops = 0 if stopped else min(state.sound_hops + 1, 2 * self._block_hops)
        state.recent += (pattern[: self._atlas.coordinates] - state.recent) >> 1
        self._weigh_rival()
        return self._mapped_back(moments_q16, pattern)

    def learn(self) -> None:
        """One window's share of the search and of the drift; in a block's last, its end."""
        state = self.state
        state.phase += 1
        if state.phase == self._block_hops:
            state.phase = 0
            self._rename_some()
            self._end_block()
            return
        if state.scoring:
            orders = slice(state.phase - 1, None, self._block_hops - 1)
            placement.score(self._atlas, state, state.scoring - 1, orders)
        self._refit_next()

    def take_over(self, earlier: "Follower") -> None:
        """Learn from the postures that another bundle's tracker has seen on the same armband."""
        held = list(earlier._known_postures())
        # The second pass makes up for what a change of polarity or of placement dropped.
        for _ in range(_HANDOVER_PASSES):
            for moments_q10, blocks in held:
                self._hold(moments_q10, min(blocks, _HANDOVER_BLOCKS))
        for _ in range(3 * max(POSTURES // _RENAMED_A_BLOCK, self._atlas.gestures)):
            self._rename_some()
            self._refit_next()

    def _known_postures(self) -> Iterator[tuple[Array, int]]:
        """The moments of each posture as the armband gives them, and how many blocks it has had.

        A placement outlives the postures that showed it. So once the band has been found moved, a
        gesture that has no posture gives its placed mean instead.
        """
        atlas, state, first = self._atlas, self.state, self._atlas.coordinates
        blocks = state.counts_q8 >> 8
        for row in np.flatnonzero(blocks):
            yield self._with_polarity_undone(state.postures[row, first:]), int(blocks[row])
        shown = state.names[blocks >= _HANDOVER_BLOCKS]
        for gesture in np.setdiff1d(range(atlas.gestures), shown) if state.placement else ():
            mean = atlas.means_of(state.placement)[gesture] + state.own_drift[gesture]
            as_worn = np.zeros_like(mean)
            as_worn[atlas.sources_of(state.placement)] = mean
            yield self._with_polarity_undone(as_worn[first:]), _HANDOVER_BLOCKS

    def _hold(self, moments_q10: Array, blocks: int) -> None:
        for block in range(blocks):
            corrected_q10 = self._with_polarity_undone(moments_q10)
            self._add_block(self._atlas.pattern(corrected_q10, self._channels))
            if block == 0:  # The later blocks are the same, and so are their costs.
                placement.score(self._atlas, self.state, self.state.scoring - 1, slice(None))
        placement.choose(self._atlas, self.state, self._rest)
        self.state.scoring = 0

    def _with_polarity_undone(self, moments: Array) -> Array:
        if not self.state.negated.any():
            return moments
        signs = np.ones_like(moments).reshape(-1, self._channels)
        pairs = polarity.opposed(self.state.negated, self._steps)
        signs[CHANNEL_DESCRIPTORS:] -= 2 * np.repeat(pairs, 2, axis=0)
        undone: Array = moments * signs.ravel()
        return undone

    def _fill_in(self, moments_q10: Array, missing: Array) -> None:
        """Guess each moment of a missing channel from the sound ones on either side.

        Their mean alone would miss a gesture's peak, and the last gesture's shape alone would
        confirm itself. So the guess follows that shape half way.
        """
        atlas, state, first = self._atlas, self.state, self._atlas.coordinates
        halves_q10 = np.zeros_like(moments_q10)
        mean_q10 = atlas.means_of(state.placement)[state.last_gesture, first:]
        halves_q10[atlas.sources_of(state.placement)[first:] - first] = mean_q10 >> 1
        rows = (values.reshape(-1, self._channels) for values in (moments_q10, halves_q10))
        for descriptor, (values_q10, guides_q10) in enumerate(zip(*rows, strict=True)):
            spoilt = missing
            if descriptor >= CHANNEL_DESCRIPTORS:
                step = self._steps[(descriptor - CHANNEL_DESCRIPTORS) // 2]
                spoilt = missing | np.roll(missing, -step)
            if len(sound := np.flatnonzero(~spoilt)):
                after = sound.searchsorted(np.flatnonzero(spoilt))
                beyond_q10 = values_q10 - guides_q10
                sides_q10 = beyond_q10[sound[after - 1]] + beyond_q10[sound[after % len(sound)]]
                guesses_q10 = guides_q10[spoilt] + (sides_q10 >> 1)
                values_q10[spoilt] = limited(guesses_q10, MOMENT_LIMIT_Q10)

    def _weigh_rival(self) -> None:
        """It is unsure from a movement that the rival explains better, and as another gesture,
        until one that the rival does not."""
        state = self.state
        if state.rival == state.placement:
            state.unsure = 0
            return
        here_q8 = self._atlas.gesture_distances_q8(state.recent, state.placement)
        there_q8 = self._atlas.gesture_distances_q8(state.recent, state.rival)
        if here_q8.argmin() != there_q8.argmin():
            state.unsure = int(there_q8.min() < here_q8.min())
        elif here_q8.argmin() != self._rest:
            state.unsure = 0

    def _mapped_back(self, moments_q16: Array, pattern: Array) -> Array:
        """Undo the order, then take off the slide and the drift of the nearest gestures."""
        atlas, state, count = self._atlas, self.state, self._atlas.coordinates
        sources = atlas.sources_of(state.placement)
        own_means = atlas.means_of(state.placement) + state.own_drift
        undrifted_q6 = drift.placed_undrifted_q6(atlas, state, pattern)
        distances_q8 = atlas.distances_q8(own_means, undrifted_q6)
        state.last_gesture = int(distances_q8.argmin())
        gaps_q8 = (distances_q8 - distances_q8.min()) * _SHARPNESS
        nearness_q8 = exp2(((8 << 8) - gaps_q8) << 12)
        shares_q6 = (nearness_q8 << 6) // nearness_q8.sum()
        moved_q16 = shares_q6 @ (own_means - atlas.means[0])[:, count:]
        moved_q16 += state.shared_drift[count:] << 6
        return limited(moments_q16[sources[count:] - count] - moved_q16, _FEATURE_LIMIT_Q16)

    def _rename_some(self) -> None:
        state = self.state
        for _ in range(_RENAMED_A_BLOCK):
            if state.counts_q8[state.next_posture]:
                drift.name_posture(self._atlas, state, state.next_posture, self._rest)
            state.next_posture = (state.next_posture + 1) % POSTURES

    def _refit_next(self) -> None:
        state = self.state
        drift.refit(self._atlas, state, state.next_gesture, self._rest)
        state.next_gesture = (state.next_gesture + 1) % self._atlas.gestures

    def _end_block(self) -> None:
        atlas, state = self._atlas, self.state
        if state.scoring:
            postures.fade_older(atlas, state, state.scoring - 1, self._rest)
            placement.choose(atlas, state, self._rest)
            state.scoring = 0
        block = scaled(state.block_sums, (1 << 12) // self._block_hops)
        steady = atlas.distances_q8(state.previous, block) < _STEADY_Q8
        state.block_sums[:], state.previous[:] = 0, block[: atlas.coordinates]
        if steady and state.sound_hops == 2 * self._block_hops:
            self._add_block(block)

    def _add_block(self, block: Array) -> None:
        atlas, state = self._atlas, self.state
        row = postures.add_block(atlas, state, block)
        state.scoring = row + 1
        drift.name_posture(atlas, state, row, self._rest)
        postures.thin_out(state, row)
        if self._steps:
            polarity.compare(atlas, state, block, int(state.names[row]))
            if polarity.correct(state, self._steps):
                state.counts_q8[:], state.sound_hops = 0, 0  # They hold the wrong signs.
                state.drop_drift()
