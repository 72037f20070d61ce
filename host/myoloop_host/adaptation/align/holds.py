"""Finds the stretches in which the wearer held still, knowing neither gestures nor placement."""

from collections.abc import Sequence
from dataclasses import dataclass
from warnings import catch_warnings

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.linalg import eigh

from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array
from myoloop_host.model.covariances import shrink
from myoloop_host.model.stored_signal import StoredSignal

# Ten minutes show every gesture many times, and bound the time and memory of a recalibration.
DIGEST_MS = 600_000
# A piece spans a few holds, and there are about as many kinds of them as of gestures and mixtures.
_PIECE_MS, _PIECE_KINDS = 10_000, 24
# Briefer stretches are the way from one gesture to the next. The longest bounds the search.
_SHORTEST_MS, _LONGEST_MS = 500, 5000
# About as many as there are gestures; further components are noise.
_SLOW_COMPONENTS = 8
# For each component, in units of its variance within a hold. Overlapping windows are not
# independent, so this is several times what an information criterion would charge.
_CUT_COST = 20.0
# That is 32 channels. With more, the strengths alone show every change, and far sooner.
_MAX_CUT_FEATURES = 224


@dataclass(frozen=True, eq=False)
class Holds:
    spans: Array
    """Holds x (first window, end)."""
    means: Array
    """Holds x moments."""
    duration_ms: Array
    adjoins: Array
    """For each hold but the first, whether it begins where the one before ends."""

    def only(self, chosen: Array) -> "Holds":
        """The holds of a mask."""
        kept = np.flatnonzero(chosen)
        adjoins = (np.diff(kept) == 1) & self.adjoins[kept[:-1]]
        return Holds(self.spans[kept], self.means[kept], self.duration_ms[kept], adjoins)

    def averaged(self, rows: Array) -> Array:
        """For each hold, the mean of its windows' `rows`."""
        return np.array([rows[start:end].mean(axis=0) for start, end in self.spans])

    def per_window(self, values: Array, windows: int, fill: int) -> Array:
        """Give each window its hold's row of `values`, and `fill` if it is in none."""
        spread = np.full((windows, *values.shape[1:]), fill, dtype=values.dtype)
        for (start, end), row in zip(self.spans, values, strict=True):
            spread[start:end] = row
        return spread


def digest(settings: FeatureSettings, signals: Sequence[Signal], seed: int) -> Array:
    """The signals end to end, sampled down to ten minutes, balanced across activities.

    Hours of wear are mostly rest, so evenly spaced pieces would miss the gestures.
    """
    pieces = [signal.emg for signal in signals]
    if sum(signal.seconds for signal in signals) * 1000 > DIGEST_MS:
        size = settings.hops(_PIECE_MS) * settings.hop
        pieces = [emg[at : at + size] for emg in pieces for at in range(0, len(emg), size)]
        pieces = [piece for piece in pieces if len(piece) >= settings.window]
        strengths = np.array(
            [np.log(np.diff(1.0 * piece, axis=0).std(axis=0) + 1) for piece in pieces]
        )
        random = np.random.default_rng(seed)
        strengths += random.normal(0, 1e-3, strengths.shape)  # Equal rows would stall k-means.
        with catch_warnings(action="ignore"):  # An empty cluster does no harm.
            _, kinds = kmeans2(strengths, _PIECE_KINDS, minit="++", seed=random)
        place_in_kind = np.empty(len(pieces))
        for kind in np.unique(kinds):
            place_in_kind[kinds == kind] = random.permutation(np.count_nonzero(kinds == kind))
        queue = place_in_kind.argsort(kind="stable")
        taken_ms = np.cumsum([len(pieces[n]) for n in queue]) * 1000 / settings.rate_hz
        pieces = [pieces[n] for n in sorted(queue[taken_ms <= DIGEST_MS])]
    parts = [
        StoredSignal(emg, np.full(settings.count_windows(len(emg)), UNLABELLED)) for emg in pieces
    ]
    return StoredSignal.join(settings, parts).emg


def find_holds(settings: FeatureSettings, values: Array, usable: Array) -> Holds:
    """Cut the windows where they change, and keep the longer stretches without their edges."""
    watched = values if values.shape[1] <= _MAX_CUT_FEATURES else values[:, : settings.channels]
    components = _slow_components(watched, lag=settings.window_hops)
    cuts = cut_points(components, settings.hops(_LONGEST_MS))
    spans = np.column_stack([cuts[:-1], cuts[1:]])
    spans = spans[np.diff(cuts) >= settings.hops(_SHORTEST_MS)]
    spans = spans[np.array([usable[start:end].all() for start, end in spans], dtype=bool)]
    duration_ms = (spans[:, 1] - spans[:, 0]) * settings.hop_ms
    adjoins = spans[1:, 0] == spans[:-1, 1]
    edge = settings.window_hops // 2
    spans += [edge, -edge]
    means = np.array([values[start:end].mean(axis=0) for start, end in spans])
    return Holds(spans, means.reshape(-1, values.shape[1]), duration_ms, adjoins)


def _slow_components(values: Array, lag: int) -> Array:
    """The directions that vary most against their change from a window to the next but `lag`."""
    centred, steps = values - values.mean(axis=0), values[lag:] - values[:-lag]
    noise = shrink(steps.T @ steps / (2 * len(steps)), 0.1, 1e-6)
    _, directions = eigh(centred.T @ centred, noise)
    components: Array = centred @ directions[:, -_SLOW_COMPONENTS:]
    return components


def cut_points(points: Array, longest: int) -> Array:
    """The partition with the least squared error about its parts' means, plus a cost a cut."""
    sums = np.vstack([np.zeros(points.shape[1]), points.cumsum(axis=0)])
    best, previous = np.zeros(len(sums)), np.zeros(len(sums), dtype=int)
    lengths = np.arange(longest, 0, -1.0)
    for end in range(1, len(sums)):
        first = max(0, end - longest)
        totals = sums[end] - sums[first:end]
        costs = best[first:end] - np.einsum("ij,ij->i", totals, totals) / lengths[first - end :]
        choice = costs.argmin()
        best[end], previous[end] = costs[choice] + _CUT_COST * points.shape[1], first + choice
    cuts = [len(points)]
    while cuts[-1]:
        cuts.append(previous[cuts[-1]])
    return np.array(cuts[::-1])
