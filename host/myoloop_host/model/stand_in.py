"""Fits, at export, what stands in for a faulty channel: each value's regression on the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.parts.factors import Factors
from myoloop_edge.inference.parts.stand_in import SLOPE_BITS, Predicted, StandIn, predicts_features
from myoloop_edge.inference.parts.wearer import moment_settings
from myoloop_edge.util.arrays import Array
from myoloop_export.examples import Examples
from myoloop_host.model.factors import AddedSpread, fit_factors
from myoloop_host.model.moments import as_floats
from myoloop_host.model.stored_signal import StoredSignal

# Of a dead channel's samples, all but those at the seams of the stored signal repeat the last.
_DEAD_SHARE = 0.99
# Two of eight channels out cost up to ten points of right decisions, and add few wrong ones.
_CHANNELS_FOR_EACH_OUT = 3
# With less, the guesses lean on likenesses between channels that later signal does not keep.
_ADDED_SPREAD = AddedSpread(channel=0.2, pair=0.15)
_PROBE_WINDOWS = 3
_RIDGE = 1e-3


def dead_channels(settings: FeatureSettings, latest: StoredSignal) -> Array:
    """A mask of the channels that lay flat all through the latest wearing."""
    if settings.envelope:  # An envelope may lie flat for as long as its muscle rests.
        dead: Array = np.ptp(latest.emg.astype(int), axis=0) == 0
    else:
        dead = (latest.emg[1:] == latest.emg[:-1]).mean(axis=0) > _DEAD_SHARE
    return dead & ~dead.all()


def channels_entering(settings: FeatureSettings) -> Array:
    """Features x 2: `Predicted.channels`, found by changing one channel at a time."""
    features, random = feature_set(settings), np.random.default_rng(0)
    shape = _PROBE_WINDOWS, settings.channels, settings.window
    quiet_q6, loud_q6 = random.integers(0, 2**13, shape), random.integers(0, 2**20, shape)
    usual, enters = features(quiet_q6), []
    for changed in np.eye(settings.channels, dtype=bool):
        probe_q6 = np.where(changed[:, None], loud_q6, quiet_q6)
        enters.append((features(probe_q6) != usual).any(axis=0))
    first, last = np.argmax(enters, axis=0), settings.channels - 1 - np.argmax(enters[::-1], axis=0)
    pairs = np.where(np.sum(enters, axis=0) > 2, [last, first], [first, last])
    return np.ascontiguousarray(pairs.T, dtype=np.uint8)


def held_dead(values_q16: Array, entering: Array, dead: Array) -> Array:
    """Rows in order of time, with what a dead channel enters held at its last value throughout."""
    is_dead = dead[entering].any(axis=1) & (entering[:, 0] <= entering[:, 1])
    return np.where(is_dead, values_q16[-1], values_q16)


def without_dead_channels(
    settings: FeatureSettings, latest: StoredSignal, moments: Examples
) -> Examples:
    """The moments as the stand-in will leave them, though an earlier wearing had the channel."""
    entering, dead = channels_entering(moment_settings(settings)), dead_channels(settings, latest)
    return replace(moments, features_q16=held_dead(moments.features_q16, entering, dead))


def fit_stand_in(
    settings: FeatureSettings, wearings: Sequence[StoredSignal], windows: Examples
) -> StandIn:
    """`windows` are the moments of every window of `wearings`, as they describe the wearer."""
    dead, used = dead_channels(settings, wearings[-1]), windows.labels >= 0
    # Each gesture weighs alike, however long it was recorded for.
    counts = np.bincount(windows.labels[used])
    weights = 1 / (counts[windows.labels[used]] * np.count_nonzero(counts))

    moments, centred_q16 = _centre(
        moment_settings(settings), windows.features_q16, dead, used, weights
    )
    centred = as_floats(centred_q16)
    factors = fit_factors((centred.T * weights) @ centred, settings.channels, _ADDED_SPREAD)
    most_out = (int(np.count_nonzero(~dead)) - 1) // _CHANNELS_FOR_EACH_OUT
    none = Predicted(np.zeros((0, 2), np.uint8), np.zeros(0, np.int32))
    no_slopes = np.zeros((0, len(factors.directions_q14)), np.int16)
    stand_in = StandIn(most_out, dead.astype(np.uint8), factors, moments, none, no_slopes)
    if not predicts_features(settings):
        return stand_in
    features_q16 = np.concatenate(
        [extract(settings, wearing.emg).features_q16 for wearing in wearings]
    )
    features, changes_q16 = _centre(settings, features_q16, dead, used, weights)
    slopes_q12 = _slopes_q12(factors, centred_q16, as_floats(changes_q16), weights)
    return replace(stand_in, features=features, slopes_q12=slopes_q12)


def _centre(
    settings: FeatureSettings, values_q16: Array, dead: Array, used: Array, weights: Array
) -> tuple[Predicted, Array]:
    """The description of these values, and their used rows less its centres."""
    entering = channels_entering(settings)
    values_q16 = held_dead(values_q16, entering, dead)[used]
    centres_q16 = np.rint(weights @ values_q16).astype(np.int32)
    return Predicted(entering, centres_q16), values_q16 - centres_q16


def _slopes_q12(factors: Factors, moments_q16: Array, features: Array, weights: Array) -> Array:
    """The least-squares fit of centred features to the scores of centred moments."""
    scores = factors.scores_q8(factors.deviations_q8(moments_q16)) / 256
    weighted = scores.T * weights
    slopes = np.linalg.solve(
        weighted @ scores + _RIDGE * np.eye(len(weighted)), weighted @ features
    )
    slopes_q12: Array = np.clip(np.rint(slopes.T * 2**SLOPE_BITS), -32767, 32767).astype(np.int16)
    return slopes_q12
