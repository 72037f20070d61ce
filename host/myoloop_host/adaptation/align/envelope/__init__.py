"""The default method for an envelope, which has a strength for each channel and nothing else.

Each channel's resting level and gain are taken out first. Rest is then told by its level, the
other holds are named by `naming`, and the network is fitted anew on them and on the calibration,
moved to match. Where the names are in doubt, only the resting levels and gains are taken over.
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
from myoloop_host.adaptation.align.envelope.hypotheses import Hypothesis, hypotheses
from myoloop_host.adaptation.align.envelope.judging import AMBIGUOUS, judge_envelope
from myoloop_host.adaptation.align.envelope.naming import Readings, name_holds
from myoloop_host.adaptation.align.envelope.strengths import Activity, Reference, Scale
from myoloop_host.adaptation.align.envelope.synthesis import moved_references, with_gains_of
from myoloop_host.adaptation.align.holds import digest
from myoloop_host.adaptation.align.observation import FLAT, MIN_SECONDS, TOO_SHORT
from myoloop_host.adaptation.align.verdict import ACCEPTED, TOO_FEW_GESTURES, Verdict
from myoloop_host.model.architectures import ENVELOPE_FEATURES, LAPLACE, LINEAR
from myoloop_host.model.feature_design import envelope_levels
from myoloop_host.model.ignored import gesture_means
from myoloop_host.model.model import Model
from myoloop_host.model.placement import Anchor, Geometry, Placement
from myoloop_host.model.stored_signal import WEARING_MS, StoredSignal
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget
from myoloop_host.training.train import fit_network

# A hold is rest if it is under this share of the weakest calibrated gesture's strength; or under
# this share of the median gesture's, if the old network takes it for rest too.
_QUIET_SHARE = 0.6
# Signal this much weaker than the calibration is restless rest, not gestures with lower gains.
_LEAST_GAIN = 0.25
# A hold counts in full from this length on. A longer one is still only one choice of gesture.
_WHOLE_HOLD_MS = 2500
# Repetitions scatter more in use than in a calibration, and at least this much.
_SCATTER_FACTOR, _LEAST_SCATTER = 1.3, 0.12

_IN_DOUBT = "cannot tell which gesture is which"


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget = FULL_BUDGET
) -> Adaptation:
    observed = _observe(model, signals, seed)
    if isinstance(observed, str):
        return _concluded(model, Verdict(observed))
    calibration, today = observed
    rest, random = find_rest(model.gestures), np.random.default_rng(seed)
    moving, live = _moving(model), np.flatnonzero(~today.dead)
    possible = hypotheses(today.scale, calibration, _latest(model), moving, live)
    readings = name_holds(
        today.holds.means[today.active][:, live],
        weights=np.minimum(today.holds.duration_ms[today.active] / _WHOLE_HOLD_MS, 1),
        candidates=[hypothesis.candidate for hypothesis in possible],
        scatter=max(_SCATTER_FACTOR * calibration.scatter, _LEAST_SCATTER),
        wander=today.wander()[np.ix_(live, live)],
        random=random,
    )
    names = np.full(len(today.active), UNLABELLED if rest is None else rest, dtype=np.int8)
    names[today.active] = moving[readings.votes.argmax(axis=1)]
    likeliest = possible[readings.candidates[0]]
    placement = likeliest.placement
    if likeliest.reference is not calibration and model.anchors:
        placement = model.anchors[-1].placement
    verdict = judge_envelope(model.gestures, today, names, readings, placement)

    if verdict.accepted:
        own = StoredSignal(
            today.emg, today.holds.per_window(names, len(today.strengths), UNLABELLED)
        )
        moved = moved_references(today.scale, possible, readings, moving, live, random)
        wearing = StoredSignal.join(
            model.settings, [own.bounded(model.settings, WEARING_MS), moved]
        )
        return _concluded(_refitted(model, today, wearing, placement, seed, budget), verdict)
    if verdict.outcome != AMBIGUOUS:
        return _concluded(model, verdict)
    # A channel's RMS tells its gain only if the same gestures were used as in the calibration.
    all_seen = len(verdict.gestures_seen) == len(model.gestures)
    if not (all_seen and _only_gains_changed(possible, readings, calibration)):
        return Adaptation(model, False, f"{_IN_DOUBT}; kept the old weights", verdict.details())
    wearing = with_gains_of(today.scale, calibration).bounded(model.settings, WEARING_MS)
    model = _refitted(model, today, wearing, Placement(), seed, budget)
    verdict = Verdict(ACCEPTED, dead_channels=verdict.dead_channels, explained=verdict.explained)
    dead = [f"channel {number} is dead and left out" for number in verdict.dead_channels]
    reason = "; ".join([*dead, f"{_IN_DOUBT}, so only resting levels and gains changed", ACCEPTED])
    return Adaptation(model, True, reason, verdict.details())


def _concluded(model: Model, verdict: Verdict) -> Adaptation:
    reason = verdict.reason(len(model.gestures))
    return Adaptation(model, verdict.accepted, reason, verdict.details())


def _observe(
    model: Model, signals: Sequence[Signal], seed: int
) -> tuple[Reference, Activity] | str:
    """The calibration and today's signal, or else the outcome that says why that is of no use."""
    if sum(signal.seconds for signal in signals) < MIN_SECONDS:
        return TOO_SHORT
    emg = digest(model.settings, signals, seed)
    if np.all(emg == emg[0]):
        return FLAT
    calibration = Reference.of(model.calibration, model.settings, model.gestures)
    scale = Scale.of(model.settings, emg)
    if scale.knees.mean() < _LEAST_GAIN * calibration.scale.knees.mean():
        return TOO_FEW_GESTURES
    sizes = np.linalg.norm(calibration.means[_moving(model)], axis=1)
    quiet_below = _QUIET_SHARE * sizes.min()
    today = Activity.of(emg, scale, quiet_below)
    if today.holds.duration_ms.sum() < 1000 * MIN_SECONDS:
        return TOO_SHORT
    weak = np.linalg.norm(today.holds.means, axis=1) < _QUIET_SHARE * np.median(sizes)
    restless = weak & (_old_names(model, today) == find_rest(model.gestures))
    today = replace(today, active=today.active & ~restless)
    if today.active.sum() < 2 or today.dead.all():
        return TOO_FEW_GESTURES
    return calibration, today


def _moving(model: Model) -> Array:
    """The gestures other than rest."""
    return np.flatnonzero(np.arange(len(model.gestures)) != find_rest(model.gestures))


def _latest(model: Model) -> Reference | None:
    """The last accepted recalibration, if it shows every gesture, as this method's do."""
    for wearing in model.wearings[-1:]:
        if np.isin(range(len(model.gestures)), wearing.labels).all():
            return Reference.of(wearing, model.settings, model.gestures)
    return None


def _only_gains_changed(
    possible: Sequence[Hypothesis], readings: Readings, calibration: Reference
) -> bool:
    """Whether, more probably than not, the band sits as calibrated and its gains have changed."""
    says_so = [
        one.reference is calibration and one.placement == Placement() and one.gains_changed
        for one in possible
    ]
    return bool(readings.probabilities @ np.array(says_so)[readings.candidates] > 0.5)


def _old_names(model: Model, today: Activity) -> Array:
    """What the old network makes of each hold, given today's resting levels if it takes any."""
    takes_levels = model.settings.name == ENVELOPE_FEATURES
    windows = extract(_levelled(model, today) if takes_levels else model.settings, today.emg)
    probabilities = model.network.probabilities(windows.features_q16)
    return np.array([probabilities[a:b].mean(axis=0).argmax() for a, b in today.holds.spans])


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
