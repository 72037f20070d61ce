"""A new network from the pseudo-labelled signal and the calibration, moved to where the band is."""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer, FloatNetwork, Standardiser
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.linear import discriminant, tempered
from myoloop_host.training.train import fit_network

_FULL_WEIGHT_WINDOWS = 60
_CALIBRATION_WEIGHT = 0.5
_CAUTION = 2.0
_UNSEEN_NATS = 2.0
_SEEN_WINDOWS = 40


@dataclass(frozen=True, eq=False)
class Evidence:
    """Windows of moments in today's channels, and the weight of each in each gesture."""

    values: Array
    weights: Array


def capped(votes: Array) -> Array:
    """Weights under which a gesture counts 1 once it has a few seconds of votes, and no more."""
    weights: Array = votes / np.maximum(votes.sum(axis=0), _FULL_WEIGHT_WINDOWS)
    return weights


def updated_means(means: Array, today: Evidence) -> Array:
    totals = _CALIBRATION_WEIGHT + today.weights.sum(axis=0)[:, None]
    updated: Array = (_CALIBRATION_WEIGHT * means + today.weights.T @ today.values) / totals
    return updated


def refit_discriminant(
    moved: Evidence, today: Evidence, unusable: Array, protect_unseen: bool
) -> FloatNetwork:
    """For the linear network on moments, which can be moved exactly and need no raw signal.

    Seen gestures gain sharp, current boundaries, and would take ground from unseen ones. So the
    more are unseen, the more the moved calibration alone has a say, and those get a head start.
    """
    values_q16 = np.vstack([moved.values, today.values]) * 2**FEATURE_BITS
    weights = np.vstack([_CALIBRATION_WEIGHT * moved.weights, today.weights])
    standardiser = Standardiser.fit(values_q16[weights.any(axis=1)])
    inputs = standardiser(values_q16) * ~unusable
    layer = discriminant(inputs, weights)
    if protect_unseen:
        shown = today.weights.sum(axis=0)
        say = _CAUTION * (1 - np.minimum(shown * _FULL_WEIGHT_WINDOWS / _SEEN_WINDOWS, 1).mean())
        alone = discriminant(inputs[: len(moved.values)], moved.weights)
        bias = layer.bias + _UNSEEN_NATS * (1 - shown)
        layer = FloatLayer(
            (layer.weights + say * alone.weights) / (1 + say), (bias + say * alone.bias) / (1 + say)
        )
    return FloatNetwork((len(unusable),), standardiser, (tempered(layer, inputs),))


def refit_network(
    model: Model, order: Array, log_gains: Array, dead: Array, wearing: StoredSignal, seed: int
) -> FloatNetwork:
    """For any other features or network, from raw signal.

    The calibration's channels are put in today's `order`, and scaled by `log_gains`, gestures x
    channels. That stands in for a slide: mixing channels would invent correlations.
    """
    settings, calibration = model.settings, model.calibration
    labelled = np.flatnonzero(calibration.labels != UNLABELLED)
    centres = labelled * settings.hop + settings.window / 2
    samples = np.arange(len(calibration.emg))
    gestures = calibration.labels[labelled][
        ((centres[1:] + centres[:-1]) / 2).searchsorted(samples)
    ]
    emg = calibration.emg[:, order].astype(np.float32)
    offset = 0 if settings.envelope else emg.mean(axis=0)
    emg = offset + (emg - offset) * np.exp(log_gains, dtype=np.float32)[gestures]
    moved = StoredSignal(np.rint(emg).clip(-32768, 32767).astype(np.int16), calibration.labels)
    both = StoredSignal.join(settings, [moved, wearing])
    both.emg[:, dead] = 0
    return fit_network(settings, model.architecture, both, seed)[0]
