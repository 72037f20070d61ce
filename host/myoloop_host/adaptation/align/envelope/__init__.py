"""The default method for an envelope, which has a strength for each channel and nothing else.

The calibration is moved to today's placement, resting levels and gains. If most gestures were used,
a network fitted to that names today's holds, and is fitted again with them. Clustering the holds
and matching the clusters to gestures did worse: it swaps names too readily on so few channels.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import entr

from myoloop_edge.data.gestures import find_rest, movement_mask
from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.align import concluded
from myoloop_host.adaptation.align.envelope.judging import judge_envelope
from myoloop_host.adaptation.align.envelope.placing import place
from myoloop_host.adaptation.align.envelope.strengths import Activity, LabelledStrengths, Scale
from myoloop_host.adaptation.align.holds import digest
from myoloop_host.adaptation.align.observation import FLAT, MIN_SECONDS, TOO_SHORT
from myoloop_host.adaptation.align.verdict import TOO_FEW_GESTURES, Verdict
from myoloop_host.model.architectures import ENVELOPE_FEATURES, LAPLACE, LINEAR
from myoloop_host.model.feature_design import envelope_levels
from myoloop_host.model.model import Model, complete_wearing
from myoloop_host.model.moments import gesture_means
from myoloop_host.model.placement import Anchor, Geometry, Placement
from myoloop_host.model.stored_signal import WEARING_MS, StoredSignal
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget
from myoloop_host.training.train import fit_network

# A hold is rest if it is under this share of the weakest calibrated gesture's strength; or under
# this share of the median gesture's, if the old network takes it for rest too.
_QUIET_SHARE = 0.6
# Signal this much weaker than the calibration is restless rest, not gestures with lower gains.
_LEAST_GAIN = 0.25
# A channel's RMS tells its gain only if the gestures were used about as in the calibration. If
# under this share of them were, half of its change is believed, and no hold's name.
_MOST_GESTURES, _GAIN_SHARE_IF_FEW = 0.6, 0.5
# A third round of naming and fitting changes next to nothing.
_ROUNDS = 2


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget = FULL_BUDGET
) -> Adaptation:
    observed = _observe(model, signals, seed)
    if isinstance(observed, str):
        return concluded(model, Verdict(observed))
    calibration, today = observed
    wearing = complete_wearing(model)
    latest = LabelledStrengths.of(wearing, model.settings, model.gestures) if wearing else None
    placed = place(today, calibration, latest, movement_mask(model.gestures))
    placement = placed.placement
    if placed.reference is not calibration and model.anchors:
        placement = model.anchors[-1].placement

    def fitted(*parts: StoredSignal) -> Model:
        bounded = [part.bounded(model.settings, WEARING_MS) for part in parts]
        wearing = StoredSignal.join(model.settings, bounded)
        return _refitted(model, today, wearing, placement, seed, budget)

    moved = placed.moved(today.scale, gain_share=1)
    adapted = fitted(moved)
    names = _names(adapted, today)
    if _share_used(model, today, names) >= _MOST_GESTURES:
        for _ in range(_ROUNDS):
            labels = today.holds.per_window(names, len(today.strengths), UNLABELLED)
            adapted = fitted(moved, StoredSignal(today.emg, labels))
            names = _names(adapted, today)
    else:
        adapted = fitted(placed.moved(today.scale, _GAIN_SHARE_IF_FEW))
    verdict = judge_envelope(model.gestures, today, names, placement)
    return concluded(adapted if verdict.accepted else model, verdict)


def _share_used(model: Model, today: Activity, names: Array) -> float:
    """Of the movements. Their number is the perplexity of the time spent in each."""
    held_ms = np.bincount(names, today.holds.duration_ms, len(model.gestures))
    held_ms = held_ms[movement_mask(model.gestures)]
    if not held_ms.any():
        return 0.0
    entropy = entr(held_ms / held_ms.sum()).sum()
    return float(np.exp(entropy)) / len(held_ms)


def _observe(
    model: Model, signals: Sequence[Signal], seed: int
) -> tuple[LabelledStrengths, Activity] | str:
    """The calibration and today's signal, or else the outcome that says why that is of no use."""
    if sum(signal.seconds for signal in signals) < MIN_SECONDS:
        return TOO_SHORT
    emg = digest(model.settings, signals, seed)
    if np.all(emg == emg[0]):
        return FLAT
    calibration = LabelledStrengths.of(model.calibration, model.settings, model.gestures)
    scale = Scale.of(model.settings, emg)
    if scale.knees.mean() < _LEAST_GAIN * calibration.scale.knees.mean():
        return TOO_FEW_GESTURES
    sizes = np.linalg.norm(calibration.means[movement_mask(model.gestures)], axis=1)
    quiet_below = _QUIET_SHARE * sizes.min()
    today = Activity.of(emg, scale, quiet_below)
    if today.holds.duration_ms.sum() < 1000 * MIN_SECONDS:
        return TOO_SHORT
    weak = np.linalg.norm(today.holds.means, axis=1) < _QUIET_SHARE * np.median(sizes)
    restless = weak & (_names(model, today) == find_rest(model.gestures))
    today = replace(today, active=today.active & ~restless)
    if today.active.sum() < 2 or today.dead.all():
        return TOO_FEW_GESTURES
    return calibration, today


def _names(model: Model, today: Activity) -> Array:
    """What the model's network makes of each hold, given today's resting levels if it takes any."""
    takes_levels = model.settings.name == ENVELOPE_FEATURES
    windows = extract(_levelled(model, today) if takes_levels else model.settings, today.emg)
    probabilities = model.network.probabilities(windows.features_q16)
    names: Array = today.holds.averaged(probabilities).argmax(axis=1).astype(np.int8)
    return names


def _levelled(model: Model, today: Activity) -> FeatureSettings:
    """The envelope features with today's resting levels, and the calibration's knee."""
    table = np.stack([today.scale.settings.table[0], envelope_levels(model.calibration.emg)[1]])
    return replace(today.scale.settings, table=table)


def _refitted(
    model: Model,
    today: Activity,
    wearing: StoredSignal,
    placement: Placement,
    seed: int,
    budget: TrainingBudget,
) -> Model:
    """A model of version 1 with that version's defaults also changes to today's defaults."""
    levelled = _levelled(model, today)
    if (model.version, model.settings.name, model.architecture) == (1, "moments", LINEAR):
        model = replace(model, settings=levelled, architecture=LAPLACE)
    settings = levelled if model.settings.name == ENVELOPE_FEATURES else model.settings
    wearing.emg[:, today.dead] = levelled.table[0, today.dead]
    network, _ = fit_network(settings, model.architecture, wearing, seed, budget)
    # The anchor lets the activity that the model ignores follow the gestures.
    means = gesture_means(settings, wearing, len(model.gestures))
    order = Geometry(settings).moment_order(placement)[: means.shape[1]]
    anchor = Anchor(placement, means[:, order.argsort()].astype(np.float32))
    return replace(
        model, settings=settings, network=network, wearings=(wearing,), anchors=(anchor,)
    )
