"""What a recalibration must show, without labels, before a device gets it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.gestures import find_rest, rest_name
from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.parts.gate import Gate
from myoloop_edge.inference.parts.wake import Wake
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.sync.tally import Tally, fit
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.adapt import DEFAULT_METHOD, Adaptation, adapt
from myoloop_host.evaluation.scores import balanced_accuracy
from myoloop_host.model.model import Model

# Another method must name the wearing's holds about as the default one does.
_LEAST_AGREEMENT = 0.8
# A bundle fitted to its own wearer still decides this share of what the calibration's own bundle
# decides rightly in the calibration. One fitted to another person seldom does.
_FAMILIAR_SHARE = 0.8
# Signal that the device recognises next to none of, and that the gestures barely explain, may be
# another person's too. Or the band has moved too far for the tracker, so it is released.
_STRANGE_FIT, _STRANGE_EXPLAINED = 0.15, 0.25
# A bundle that recognises this much of the movement is seldom wrong about it. It gives way only to
# one that has seen all gestures but one, and that gives other names to little of that movement.
_GOOD_FIT, _MOST_UNSEEN, _MOST_CONTRADICTED = 0.8, 1, 0.1
# Above this, on a band that has not moved, a new bundle can only differ by chance.
_FULL_FIT = 0.98
# The new bundle was fitted to this signal, so it has no excuse for recognising less of it.
_FIT_TOLERANCE = 0.03
_POOR_FIT, _SAME_REST = 0.5, 0.8
# Refits of envelopes that explained less than this mostly added wrong decisions.
_ENVELOPE_EXPLAINED = 0.85
_KEPT = "kept the old weights"


def adapt_under_judgement(
    model: Model, signals: Sequence[Signal], method: str | None
) -> Adaptation:
    """The papers' methods accept any signal. So the default's verdict comes first, for all."""
    default = adapt(model, signals)
    if method in (None, DEFAULT_METHOD) or not default.accepted or model.settings.brief:
        return default
    other = adapt(model, signals, method=method)
    if not other.accepted:
        return other
    examples = default.model.wearings[-1].examples(other.model.settings)
    names = other.model.network.probabilities(examples.features_q16).argmax(axis=1)
    agreement = balanced_accuracy(examples.labels, names)
    accepted = agreement >= _LEAST_AGREEMENT
    findings = default.reason.removesuffix("; accepted")
    reason = f"{findings}; {method} names {agreement:.0%} of the holds alike; "
    details = default.details | other.details | {"agreement": round(agreement, 3)}
    return Adaptation(
        other.model if accepted else model,
        accepted,
        reason + ("accepted" if accepted else _KEPT),
        details,
    )


def weigh_against(
    result: Adaptation,
    new: Bundle,
    calibration: Bundle,
    rivals: Sequence[Bundle],
    signals: Sequence[Signal],
) -> Adaptation:
    """An accepted result, refused if it is another person's or may do worse than a rival."""
    if new.find(Gate) is None:
        return result  # Brief gestures are matched to the calibration's takes one by one.
    streams = [signal.emg for signal in signals]
    # An envelope's new resting levels would make its own wearer's calibration look strange.
    if not new.settings.envelope:
        result = _recognising_the_wearer(result, new, calibration, streams)
    rivals = [rival for rival in rivals if rival.find(Gate) and rival.gestures == new.gestures]
    if not (result.accepted and rivals):
        return result
    after = _decide(new, streams)
    for rival in rivals:
        if result.accepted:
            result = _compared(result, new, _decide(rival, streams), after)
    return result


def _recognising_the_wearer(
    result: Adaptation, new: Bundle, calibration: Bundle, streams: Sequence[Array]
) -> Adaptation:
    new_right, own_right = (_right_in_calibration(result, one) for one in (new, calibration))
    familiar = new_right / max(own_right, 0.01)
    result = _noting(result, familiar=round(familiar, 3), unfamiliar=False)
    if familiar >= _FAMILIAR_SHARE:
        return result
    own = Tally(rest_name(calibration.gestures)).add(_decide(calibration, streams))
    if fit(own.moving, own.unknown) >= _GOOD_FIT:
        return result  # The calibration itself knows this wearer.
    objection = "they are unlike the calibration's, and may be another person's"
    return _refused(_noting(result, unfamiliar=True), objection)


def _compared(
    result: Adaptation, new: Bundle, before: Sequence[Decision], after: Sequence[Decision]
) -> Adaptation:
    """`before` are a rival's decisions on the job's signal, and `after` the new bundle's."""
    rest, details = rest_name(new.gestures), result.details
    old, now = Tally(rest).add(before), Tally(rest).add(after)
    moving = max(old.moving, now.moving)
    old_fit, new_fit = fit(moving, old.unknown), fit(moving, now.unknown)
    is_strange = old_fit < _STRANGE_FIT and (details["explained"] or 1) < _STRANGE_EXPLAINED
    result = _noting(result, running_fit=round(old_fit, 3), unfamiliar=is_strange)
    pairs = list(zip(before, after, strict=True))
    fits = f"the device recognises {old_fit:.0%} of the movement"

    if new_fit < old_fit - _FIT_TOLERANCE:
        return _refused(result, f"{fits}, and this would recognise {new_fit:.0%}")
    if new.settings.envelope:
        return _of_an_envelope(result, pairs, rest, old_fit)
    if old_fit >= _GOOD_FIT:
        renamed = [b.top_gesture != a.gesture for a, b in pairs if a.gesture not in (None, rest)]
        changes = (details[key] for key in ("reversed", "dead_channels", "swapped_channels"))
        is_unchanged = details["turn_degrees"] == 0 and not any(changes)
        unseen = len(new.gestures) - len(details["gestures_seen"])
        if unseen > _MOST_UNSEEN or (is_unchanged and old_fit >= _FULL_FIT):
            return _refused(result, f"{fits} already")
        if np.mean(renamed or [False]) > _MOST_CONTRADICTED:
            return _refused(result, f"{fits}, and names it otherwise")
    return result


def _of_an_envelope(
    result: Adaptation, pairs: Sequence[tuple[Decision, Decision]], rest: str | None, old_fit: float
) -> Adaptation:
    """An envelope's holds are named by the network itself. Unless its resting levels have moved or
    an electrode has died, a refit only teaches the gate to let the network's guesses through.
    """
    same_rest = [old.gesture == rest for old, new in pairs if new.gesture == rest]
    has_changed = result.details["dead_channels"] or np.mean(same_rest or [True]) < _SAME_REST
    if has_changed and result.details["explained"] >= _ENVELOPE_EXPLAINED:
        return result
    result = _noting(result, needs_calibration=old_fit < _POOR_FIT)
    fits = f"the device recognises {old_fit:.0%} of the movement"
    return _refused(result, f"{fits}, and an envelope cannot tell what the remainder is")


def _right_in_calibration(result: Adaptation, bundle: Bundle) -> float:
    """The share of the calibration's movement that a bundle decides rightly."""
    model = result.model
    emg, labels = model.calibration.emg.copy(), model.calibration.labels
    emg[:, [number - 1 for number in result.details.get("dead_channels", ())]] = 0
    decided = np.array([one.gesture for one in _decide(bundle, [emg])])
    moving = (labels != UNLABELLED) & (labels != find_rest(model.gestures))
    return float(np.mean(decided[moving] == np.array(model.gestures)[labels[moving]]))


def _decide(bundle: Bundle, streams: Sequence[Array]) -> list[Decision]:
    """Of a second pass, when the tracker has found the band. No wake gesture is needed."""
    pipeline, decisions = Pipeline(bundle.without(Wake)), list[Decision]()
    for _ in range(2):
        decisions.clear()
        for emg in streams:
            pipeline.reset()
            decisions += pipeline.push(emg)
    return decisions


def _noting(result: Adaptation, **details: object) -> Adaptation:
    return replace(result, details=result.details | details)


def _refused(result: Adaptation, objection: str) -> Adaptation:
    findings = result.reason.removesuffix("; accepted")
    return replace(result, accepted=False, reason=f"{findings}; {objection}; {_KEPT}")
