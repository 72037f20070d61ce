"""Makes the tracker's tables, at export, from the description of the wearer."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.parts.tracker import MAX_BLOCK_HOPS, MIN_BLOCK_HOPS, Tracker
from myoloop_edge.inference.parts.wearer import moment_settings
from myoloop_edge.inference.tracking.atlas import (
    COORDINATE_LIMIT_Q6,
    MAX_COORDINATES,
    MAX_ORDERS,
    MOMENT_LIMIT_Q10,
    Atlas,
)
from myoloop_edge.util.arrays import Array
from myoloop_export.examples import Examples
from myoloop_host.model.covariances import inverse_root, shrink
from myoloop_host.model.moments import as_floats
from myoloop_host.model.placement import Geometry, Placement
from myoloop_host.model.wearer import describe_wearer

_BLOCK_MS, _SCATTER_MS = 300, 400
_SLIDES: tuple[float, ...] = (0.0, -1 / 3, 1 / 3)
# A brief gesture is steady only around its peak. Its ramps would be taken for a slide, so the band
# is followed by whole electrodes, and the drift does the rest.
_BRIEF_BLOCK_MS, _BRIEF_SLIDES = 150, (0.0,)
# The correlations of the first differences tell no more than those of the signal.
_COMPARED_DESCRIPTORS = (0, 1, 2, 3, 5)
# A gesture is expected to scatter as its short means did, and by these shares of the scatter of
# single windows and of that between gestures: a calibration shows one wearing and few postures.
_WINDOW_SHARE, _BETWEEN_SHARE = 0.2, 0.04
# An envelope's gestures are steady within a wearing, and change much from one to the next.
_ENVELOPE_BETWEEN_SHARE = 0.3
# How far the covariances between moments are distrusted. Those of a grid are too many to learn,
# and those of an envelope show little but the effort.
_SHRINKAGE, _STRONG_SHRINKAGE, _MIN_VARIANCE = 0.3, 0.9, 1e-4
_GAIN_STD = 0.2  # Of the log gain of all channels together. Each channel's own is 0.7 of this.


def make_tracker(
    settings: FeatureSettings, windows: Examples, gestures: int, dead: Array
) -> Tracker:
    """`windows` are those that describe the wearer, and `dead` masks the channels they lack."""
    block_ms, slides = (_BRIEF_BLOCK_MS, _BRIEF_SLIDES) if settings.brief else (_BLOCK_MS, _SLIDES)
    settings = moment_settings(settings)
    geometry = Geometry(settings)
    windows = replace(windows, features_q16=_filled_in(geometry, windows.features_q16, dead))
    means = as_floats(describe_wearer(windows, gestures).means_q16)
    turnable = geometry.movable and 2 * geometry.length <= MAX_ORDERS
    wholes = [
        Placement(roll=roll, reversed=turned_over)
        for turned_over in (False, True)
        for roll in geometry.rolls()
    ]
    if not turnable:
        wholes, slides = wholes[:1], slides[:1]
    # An envelope has fewer descriptors, which move as the first of the moments do.
    orders = np.array([geometry.moment_order(whole)[: means.shape[1]] for whole in wholes])
    picks = _picks(settings, geometry)

    labels = windows.labels[windows.labels != UNLABELLED]
    unsigned = as_floats(windows.features_q16[windows.labels != UNLABELLED][:, picks])
    correlations = picks >= CHANNEL_DESCRIPTORS * settings.channels
    unsigned[:, correlations] = np.abs(unsigned[:, correlations])
    unsigned_means = np.array([unsigned[labels == own].mean(axis=0) for own in range(len(means))])
    picked_orders = picks.searchsorted(orders[:, picks])
    scatter = _scatter(settings, unsigned - unsigned_means[labels], labels, unsigned_means)
    shrinkage = _STRONG_SHRINKAGE if geometry.is_grid or settings.envelope else _SHRINKAGE
    whitening = _whitening(scatter, picked_orders, settings.channels, shrinkage)
    centre = unsigned_means.mean(axis=0)[picked_orders].mean(axis=0)

    def patterns(slide: float) -> Array:
        coordinates = (geometry.slid(unsigned_means, slide) - centre) @ whitening
        coordinates_q6 = _integers(coordinates * 2**6, COORDINATE_LIMIT_Q6)
        moments_q10 = _integers(geometry.slid(means, slide) * 2**10, MOMENT_LIMIT_Q10)
        return np.hstack([coordinates_q6, moments_q10])

    turns = [replace(whole, slide=slide).turn for whole in wholes for slide in slides]
    turns_degrees = np.array([geometry.wrapped(turn) for turn in turns]) * 360 / geometry.length
    sources = np.hstack([picked_orders.argsort(axis=1), len(picks) + orders.argsort(axis=1)])
    atlas = Atlas(
        picks=picks.astype(np.int16),
        centre_q10=_integers(centre * 2**10, MOMENT_LIMIT_Q10),
        whitening_q6=_integers(whitening * 2**6, 2**15 - 1),
        sources=sources.astype(np.int16),
        means=np.array([patterns(slide) for slide in slides]),
        turns_degrees=_integers(turns_degrees, 180),
    )
    atlas.check(settings.channels, means.shape[1])
    return Tracker(atlas, min(max(settings.hops(block_ms), MIN_BLOCK_HOPS), MAX_BLOCK_HOPS))


def _filled_in(geometry: Geometry, moments_q16: Array, dead: Array) -> Array:
    """Each moment of a dead channel as the mean of the sound ones on either side.

    That is what the tracker guesses for it. Left flat, it would fit no placement.
    """
    filled_q16 = moments_q16.copy()
    spoilt = geometry.moments_entered_by(dead)[: moments_q16.shape[1]].reshape(
        -1, geometry.channels
    )
    for descriptor, mask in enumerate(spoilt):
        first = descriptor * geometry.channels
        lost, sound = first + np.flatnonzero(mask), first + np.flatnonzero(~mask)
        if len(sound):
            after = sound.searchsorted(lost)
            sides_q16 = moments_q16[:, sound[after - 1]] + moments_q16[:, sound[after % len(sound)]]
            filled_q16[:, lost] = sides_q16 >> 1
    return filled_q16


def _picks(settings: FeatureSettings, geometry: Geometry) -> Array:
    """The moments by which patterns are compared: whole descriptors, as many as there is room for.

    A grid's electrodes share a reference, whose noise rules their correlations. An envelope's rise
    is about zero in every hold.
    """
    count = CHANNEL_DESCRIPTORS if geometry.is_grid else len(_COMPARED_DESCRIPTORS)
    count = 1 if settings.name == "envelope" else min(count, MAX_COORDINATES // settings.channels)
    descriptors = np.array(_COMPARED_DESCRIPTORS[:count])
    picks: Array = descriptors[:, None] * settings.channels + np.arange(settings.channels)
    return picks.ravel()


def _scatter(settings: FeatureSettings, residuals: Array, labels: Array, means: Array) -> Array:
    """The covariance of a gesture's blocks in a new wearing, with every gesture counting alike."""
    shares = 1 / (len(means) * np.bincount(labels)[labels])
    length = min(settings.hops(_SCATTER_MS), len(residuals))
    short = sliding_window_view(residuals, length, axis=0).mean(axis=-1)
    centred = means - means.mean(axis=0)
    between_share = _ENVELOPE_BETWEEN_SHARE if settings.envelope else _BETWEEN_SHARE
    scatter: Array = (
        (short.T * shares[: len(short)]) @ short
        + _WINDOW_SHARE * (residuals.T * shares) @ residuals
        + between_share * centred.T @ centred / len(means)
    )
    return scatter


def _whitening(scatter: Array, orders: Array, channels: int, shrinkage: float) -> Array:
    """The symmetric inverse root of the scatter's mean over all orders. It commutes with them."""
    turned = np.mean([scatter[np.ix_(order, order)] for order in orders], axis=0)
    shrunk = shrink(turned, shrinkage, _MIN_VARIANCE)
    shrunk[:channels, :channels] += _GAIN_STD**2 * (1 + np.eye(channels) / 2)
    # The least variance keeps a row's length under 100, and so its sum within the atlas's limit.
    return inverse_root(shrunk)


def _integers(values: Array, limit: int) -> Array:
    integers: Array = np.rint(values).clip(-limit, limit).astype(np.int16)
    return integers
