"""A new network from the pseudo-labelled signal and the calibration, moved to where the band is."""

from dataclasses import dataclass, replace

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, nearest_counts
from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer, FloatNetwork, Standardiser
from myoloop_host.adaptation.align.matching import Match, Search
from myoloop_host.model.architectures import LINEAR
from myoloop_host.model.model import ANCHORS, Model
from myoloop_host.model.placement import Anchor, Geometry, Placement
from myoloop_host.model.stored_signal import WEARING_MS, StoredSignal
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget
from myoloop_host.training.linear import discriminant, tempered
from myoloop_host.training.train import fit_network

# Three seconds give a gesture's mean. More would let the most used gesture rule the covariance.
_FULL_WEIGHT_WINDOWS = 60
# Against 1 for today's signal, whose pseudo-labels may be wrong but whose placement is right.
_CALIBRATION_WEIGHT = 0.5
# With no gesture seen, the moved calibration's own discriminant would have twice the weight.
_CAUTION = 2.0
# An unseen gesture's mean is a guess, so its windows lie further from it than those of a seen one.
_UNSEEN_NATS = 3.0
# The verdict's two seconds.
_SEEN_WINDOWS = 40


@dataclass(frozen=True, eq=False)
class Evidence:
    """Windows of moments in today's channels, and the weight of each in each gesture."""

    values: Array
    weights: Array


def refit(
    model: Model, search: Search, match: Match, seed: int, budget: TrainingBudget = FULL_BUDGET
) -> Model:
    """The model for this wearing. It remembers the placement, and some of the signal."""
    settings, reference, placement = model.settings, search.reference, match.placement
    values, holds = search.observation.values, search.holds
    geometry, unusable = search.geometry, search.unusable(placement)
    today = Evidence(values, _capped(holds.per_window(match.votes, len(values), 0)))
    means = np.where(unusable, match.means, _updated_means(match.means, today))
    labels = holds.per_window(match.labels(), len(values), UNLABELLED)
    wearing = StoredSignal(search.observation.emg, labels).bounded(settings, WEARING_MS)
    if (settings.name, model.architecture) == ("moments", LINEAR):
        windows = geometry.moved_moments(reference.residuals, placement)
        windows += match.means[reference.labels]
        network = _refit_discriminant(Evidence(windows, reference.weights), today, unusable)
    else:
        channels = geometry.order(placement)
        log_gains = means[:, : len(channels)] - reference.means[:, channels]
        dead = unusable[: len(channels)]
        network = _refit_network(model, placement, log_gains, dead, wearing, seed, budget)
    unflipped = means * geometry.moment_signs(placement.flipped)
    unmoved = unflipped[:, geometry.moment_order(placement).argsort()]
    anchor = Anchor(placement, unmoved.astype(np.float32))
    anchors = (*model.anchors, anchor)[-ANCHORS:]
    return replace(model, network=network, wearings=(wearing,), anchors=anchors)


def _capped(votes: Array) -> Array:
    """Weights under which a gesture counts 1 once it has a few seconds of votes, and no more."""
    weights: Array = votes / np.maximum(votes.sum(axis=0), _FULL_WEIGHT_WINDOWS)
    return weights


def _updated_means(means: Array, today: Evidence) -> Array:
    totals = _CALIBRATION_WEIGHT + today.weights.sum(axis=0)[:, None]
    updated: Array = (_CALIBRATION_WEIGHT * means + today.weights.T @ today.values) / totals
    return updated


def _refit_discriminant(moved: Evidence, today: Evidence, unusable: Array) -> FloatNetwork:
    """For the linear network on moments, which can be moved exactly and need no raw signal.

    Seen gestures gain sharp, current boundaries, and would take ground from unseen ones. So the
    fewer gestures were used, the more weight the moved calibration's own discriminant gets, and
    unseen gestures get a head start.
    """
    values_q16 = np.vstack([moved.values, today.values]) * 2**FEATURE_BITS
    weights = np.vstack([_CALIBRATION_WEIGHT * moved.weights, today.weights])
    standardiser = Standardiser.fit(values_q16[weights.any(axis=1)])
    inputs = standardiser(values_q16) * ~unusable
    pooled = discriminant(inputs, weights)
    calibrated = discriminant(inputs[: len(moved.values)], moved.weights)
    shown = today.weights.sum(axis=0)
    seen_share = np.minimum(shown * _FULL_WEIGHT_WINDOWS / _SEEN_WINDOWS, 1).mean()
    caution = _CAUTION * (1 - seen_share)
    head_start = _UNSEEN_NATS * (1 - shown)
    layer = FloatLayer(
        (pooled.weights + caution * calibrated.weights) / (1 + caution),
        (pooled.bias + head_start + caution * calibrated.bias) / (1 + caution),
    )
    return FloatNetwork((len(unusable),), standardiser, (tempered(layer, inputs),))


def _refit_network(
    model: Model,
    placement: Placement,
    log_gains: Array,
    dead: Array,
    wearing: StoredSignal,
    seed: int,
    budget: TrainingBudget,
) -> FloatNetwork:
    """For any other features or network, from raw signal.

    The calibration's channels are put where they are today, and scaled by `log_gains`, gestures x
    channels. That stands in for a slide: mixing channels would invent correlations.
    """
    settings, calibration = model.settings, model.calibration
    labelled = np.flatnonzero(calibration.labels != UNLABELLED)
    centres = labelled * settings.hop + settings.window / 2
    samples = np.arange(len(calibration.emg))
    nearest = ((centres[1:] + centres[:-1]) / 2).searchsorted(samples)
    gestures = calibration.labels[labelled[nearest]]
    emg = Geometry(settings).moved_samples(calibration.emg, placement).astype(np.float32)
    offset = 0 if settings.envelope else emg.mean(axis=0)
    emg = offset + (emg - offset) * np.exp(log_gains, dtype=np.float32)[gestures]
    moved = StoredSignal(nearest_counts(emg), calibration.labels)
    both = StoredSignal.join(settings, [moved, wearing])
    both.emg[:, dead] = 0
    return fit_network(settings, model.architecture, both, seed, budget)[0]
