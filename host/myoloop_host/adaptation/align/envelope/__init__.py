"""The default method for an envelope, which has a strength for each channel and nothing else.

Rest is told by its level, whatever the day's resting level is. The other holds are named by
`naming`, and the network is fitted anew on them and on the calibration, moved to match.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.align.envelope.judging import AMBIGUOUS, judge_envelope
from myoloop_host.adaptation.align.envelope.naming import name_holds
from myoloop_host.adaptation.align.envelope.placements import Lie, possible_lies
from myoloop_host.adaptation.align.envelope.strengths import Activity, Reference, Scale
from myoloop_host.adaptation.align.envelope.synthesis import moved_references
from myoloop_host.adaptation.align.holds import digest
from myoloop_host.adaptation.align.observation import FLAT, MIN_SECONDS, TOO_SHORT
from myoloop_host.adaptation.align.verdict import TOO_FEW_GESTURES, Verdict
from myoloop_host.model.architectures import ENVELOPE_FEATURES, LAPLACE, LINEAR
from myoloop_host.model.feature_design import envelope_levels
from myoloop_host.model.ignored import gesture_means
from myoloop_host.model.model import Model
from myoloop_host.model.placement import Anchor, Geometry
from myoloop_host.model.stored_signal import WEARING_MS, StoredSignal
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget
from myoloop_host.training.train import fit_network

# A hold is rest if it is under this share of the weakest calibrated gesture's strength; or under
# this share of the median gesture's, if the old network takes it for rest too.
_QUIET_SHARE = 0.6
# A hold counts in full from this length on. A longer one is still only one choice of gesture.
_WHOLE_HOLD_MS = 2500
# Repetitions scatter more in use than in a calibration, and at least this much.
_SCATTER_FACTOR, _LEAST_SCATTER = 1.3, 0.12


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget = FULL_BUDGET
) -> Adaptation:
    model, verdict = _recalibrated(model, signals, seed, budget)
    if verdict.outcome == AMBIGUOUS:
        reason = (
            "cannot tell which gesture is which; kept the old weights; "
            "if they fail, a labelled calibration is needed"
        )
    else:
        reason = verdict.reason(len(model.gestures))
    return Adaptation(model, verdict.accepted, reason, verdict.details())


def _recalibrated(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> tuple[Model, Verdict]:
    """The model for this wearing, or the same model if the verdict is not to accept."""
    if sum(signal.seconds for signal in signals) < MIN_SECONDS:
        return model, Verdict(TOO_SHORT)
    emg = digest(model.settings, signals, seed)
    if np.all(emg == emg[0]):
        return model, Verdict(FLAT)
    gestures, rest = len(model.gestures), find_rest(model.gestures)
    moving = np.array([gesture for gesture in range(gestures) if gesture != rest])
    scale = _scale_of(model)
    calibration = Reference.of(model.calibration, scale, gestures, rest)
    sizes = np.linalg.norm(calibration.means[moving], axis=1)
    quiet_below = _QUIET_SHARE * sizes.min()
    today = Activity.of(emg, scale.resting_as(emg), quiet_below)
    if today.holds.duration_ms.sum() < 1000 * MIN_SECONDS:
        return model, Verdict(TOO_SHORT)
    weak = np.linalg.norm(today.holds.means, axis=1) < _QUIET_SHARE * np.median(sizes)
    restless = weak & (_old_names(model, today) == rest)
    today = replace(today, active=today.active & ~restless)
    live = np.flatnonzero(~today.dead)
    if today.active.sum() < 2 or not len(live):
        return model, Verdict(TOO_FEW_GESTURES)

    geometry, random = Geometry(scale.settings), np.random.default_rng(seed)
    lies = possible_lies(geometry, calibration, _latest(model, scale, rest), moving, live)
    readings = name_holds(
        today.holds.means[today.active][:, live],
        weights=np.minimum(today.holds.duration_ms[today.active] / _WHOLE_HOLD_MS, 1),
        candidates=[lie.candidate for lie in lies],
        scatter=max(_SCATTER_FACTOR * calibration.scatter, _LEAST_SCATTER),
        wander=today.wander()[np.ix_(live, live)],
        random=random,
    )
    names = np.full(len(today.active), UNLABELLED if rest is None else rest, dtype=np.int8)
    names[today.active] = moving[readings.votes.argmax(axis=1)]
    likeliest = lies[readings.candidates[0]]
    calibrated = Activity.of(model.calibration.emg, calibration.scale, quiet_below)
    verdict = judge_envelope(
        model.gestures, today, calibrated, names, readings, likeliest.placement
    )
    if not verdict.accepted:
        return model, verdict

    settings = today.scale.settings
    own = StoredSignal(emg, today.holds.per_window(names, len(today.strengths), UNLABELLED))
    moved = moved_references(today.scale, lies, readings, moving, live, random)
    wearing = StoredSignal.join(settings, [own.bounded(settings, WEARING_MS), moved])
    wearing.emg[:, today.dead] = settings.table[0, today.dead]
    model = _refitted(model, settings, wearing, seed, budget)
    if likeliest.reference is calibration:
        model = replace(model, anchors=(_anchor(model, geometry, likeliest),))
    return model, verdict


def _scale_of(model: Model) -> Scale:
    if model.settings.name == ENVELOPE_FEATURES:
        return Scale(model.settings)
    table = envelope_levels(model.calibration.emg)
    return Scale(replace(model.settings, name=ENVELOPE_FEATURES, table=table))


def _old_names(model: Model, today: Activity) -> Array:
    """What the old network makes of each hold, given today's resting levels if it takes any."""
    takes_levels = model.settings.name == ENVELOPE_FEATURES
    features_q16 = extract(today.scale.settings if takes_levels else model.settings, today.emg)
    probabilities = model.network.probabilities(features_q16.features_q16)
    return np.array([probabilities[a:b].mean(axis=0).argmax() for a, b in today.holds.spans])


def _latest(model: Model, scale: Scale, rest: int | None) -> Reference | None:
    """The last accepted recalibration, if it shows every gesture, as this method's do."""
    for wearing in model.wearings[-1:]:
        if np.isin(range(len(model.gestures)), wearing.labels).all():
            return Reference.of(wearing, scale, len(model.gestures), rest)
    return None


def _refitted(
    model: Model,
    levelled: FeatureSettings,
    wearing: StoredSignal,
    seed: int,
    budget: TrainingBudget,
) -> Model:
    """`levelled` are the envelope features with today's resting levels.

    A model of version 1 with that version's defaults changes to these, today's defaults.
    """
    if (model.version, model.settings.name, model.architecture) == (1, "moments", LINEAR):
        model = replace(model, settings=levelled, architecture=LAPLACE, anchors=())
    if model.settings.name == ENVELOPE_FEATURES:
        model = replace(model, settings=levelled)
    network, _ = fit_network(model.settings, model.architecture, wearing, seed, budget)
    return replace(model, network=network, wearings=(wearing,))


def _anchor(model: Model, geometry: Geometry, lie: Lie) -> Anchor:
    """Where the gestures are now, so that the activity which the model ignores follows them."""
    means = gesture_means(model.settings, model.wearings[-1], len(model.gestures))
    order = geometry.moment_order(lie.placement)[: means.shape[1]]
    return Anchor(lie.placement, means[:, order.argsort()].astype(np.float32))
