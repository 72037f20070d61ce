"""The default method: find how the band sits, name the holds, judge the result, and refit.

Whatever features the model has, everything up to the refit works on moments of the raw signal.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.align import refit
from myoloop_host.adaptation.align.design import Design
from myoloop_host.adaptation.align.holds import digest, find_holds, moments, single_windows
from myoloop_host.adaptation.align.matching import Match, Search
from myoloop_host.adaptation.align.reference import Reference
from myoloop_host.adaptation.align.verdict import (
    ACCEPTED,
    FLAT_LOG_RMS,
    MIN_SECONDS,
    Verdict,
    dead_channels,
    judge,
)
from myoloop_host.model.architectures import LINEAR
from myoloop_host.model.model import ANCHORS, Model
from myoloop_host.model.placement import Anchor, Geometry, Placement
from myoloop_host.model.stored_signal import WEARING_MS, StoredSignal

_DESIGN = Design()


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, design: Design = _DESIGN
) -> Adaptation:
    settings = replace(model.settings, name="moments", table=np.zeros(0, dtype=np.int16))
    geometry, strengths = Geometry(settings), np.s_[:, : settings.channels]
    if sum(signal.seconds for signal in signals) < MIN_SECONDS:
        return _result(model, Verdict("too_short"))
    emg = digest(settings, signals, seed)
    values = moments(settings, emg)
    usable = values[strengths].max(axis=1) > FLAT_LOG_RMS
    if not usable.any():
        return _result(model, Verdict("flat"))
    holds = (find_holds if design.use_order else single_windows)(settings, values, usable)
    if holds.duration_ms.sum() < 1000 * MIN_SECONDS or len(holds.spans) < 2:
        return _result(model, Verdict("too_short"))

    calibration = moments(settings, model.calibration.emg)
    reference = Reference(geometry, calibration, model.calibration.labels, len(model.gestures))
    anchors = [Anchor(Placement(), reference.means), *model.anchors]
    dead = dead_channels(holds.means[strengths], reference.means[strengths])
    dead_before = reference.means[strengths].max(axis=0) < FLAT_LOG_RMS
    search = Search(geometry, reference, anchors, holds, dead, dead_before)
    match = search.consensus(design)
    verdict = judge(geometry, model.gestures, holds, match, dead)
    if not design.judge and verdict.gestures_seen:
        verdict = replace(verdict, outcome=ACCEPTED)
    if verdict.outcome == ACCEPTED:
        model = _refitted(model, search, match, emg, values, design, seed)
    return _result(model, verdict)


def _refitted(
    model: Model, search: Search, match: Match, emg: Array, values: Array, design: Design, seed: int
) -> Model:
    settings, reference, placement = model.settings, search.reference, match.placement
    order, unusable = search.geometry.moment_order(placement), search.unusable(placement)
    votes = search.holds.per_window(match.votes, len(values), 0) * design.use_pseudo_labels
    today = refit.Evidence(values, refit.capped(votes))
    means = np.where(unusable, match.means, refit.updated_means(match.means, today))
    labels = search.holds.per_window(match.labels(), len(values), UNLABELLED)
    wearing = StoredSignal(emg, labels).bounded(settings, WEARING_MS)
    if (settings.name, model.architecture) == ("moments", LINEAR):
        windows = reference.residuals[:, order] + match.means[reference.labels]
        moved = refit.Evidence(windows, reference.weights)
        network = refit.refit_discriminant(moved, today, unusable, design.protect_unseen)
    else:
        channels = search.geometry.order(placement)
        log_gains = means[:, : len(channels)] - reference.means[:, channels]
        dead = unusable[: len(channels)]
        network = refit.refit_network(model, channels, log_gains, dead, wearing, seed)
    anchor = Anchor(placement, means[:, order.argsort()].astype(np.float32))
    anchors = (*model.anchors, anchor)[-ANCHORS:]
    return replace(model, network=network, wearings=(wearing,), anchors=anchors)


def _result(model: Model, verdict: Verdict) -> Adaptation:
    reason = verdict.reason(len(model.gestures))
    return Adaptation(model, verdict.outcome == ACCEPTED, reason, verdict.details())
