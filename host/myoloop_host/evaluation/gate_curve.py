"""How the gate's strictness trades missed gestures against false commands."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_edge.inference.parts.wake import Wake
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.arrays import Array
from myoloop_host.evaluation.commands import find_commands, score_takes

STRICTNESSES = (0.0, 0.5, 0.7, 1.0, 1.4, 2.0)

_LATE_S = 1.0  # A command that comes this soon after its gesture's label is late, and not false.
_WIDTH, _HEIGHT, _TICKS = 420, 220, 4
_MARKS_APART = 12  # Nearer points share a mark, or their names would overlap.


def always_awake(bundle: Bundle) -> Bundle:
    """Labelled gestures come with no wake gesture before each, so they are scored without."""
    return bundle.without(Wake)


def gate_curve(
    bundle: Bundle, recording: Recording, activity: Signal | None
) -> list[dict[str, float | None]]:
    """A point for each strictness, the bundle's own among them.

    Misses need labels. False commands are those on `activity`, which holds no commands, if it is
    given, and otherwise those on the recording.
    """
    settings = bundle.settings
    emg = settings.conform(recording.signal).emg
    label = None
    if recording.label is not None:
        label = sample_labels(recording, bundle.gestures, "the recording")
    if activity is not None:
        activity = settings.conform(activity, "the activity")
    points = []
    for strictness in sorted({*STRICTNESSES, bundle.rule.gate}):
        gated = bundle.with_gate(strictness)
        if label is None:
            missed, hourly = None, _commands_an_hour(gated, emg)
        else:
            missed, hourly = _score_labelled(always_awake(gated), emg, label)
        if activity is not None:
            hourly = _commands_an_hour(gated, activity.emg)
        points.append({"gate": strictness, "missed": missed, "false_commands_per_hour": hourly})
    return points


def _commands_an_hour(bundle: Bundle, emg: Array) -> float:
    commands = find_commands(Pipeline(bundle).push(emg), bundle.gestures)
    return 3600 * len(commands) * bundle.settings.rate_hz / len(emg)


def _score_labelled(bundle: Bundle, emg: Array, label: Array) -> tuple[float | None, float]:
    """The share of brief takes, or of held movements' windows, that is missed; false commands."""
    decisions, gestures = Pipeline(bundle).push(emg), bundle.gestures
    commands, rate_hz = find_commands(decisions, gestures), bundle.settings.rate_hz
    if bundle.settings.brief:
        takes = score_takes(commands, label, gestures, rate_hz)
        missed = None if takes["hit_rate"] is None else 1 - takes["hit_rate"]
        return missed, takes["false_commands_per_hour"]
    late = round(_LATE_S * rate_hz)
    false = sum(
        label[end - 1] != UNLABELLED and gestures.index(name) not in label[max(0, end - late) : end]
        for end, name in commands
    )
    missed = _missed_windows(decisions, window_labels(bundle.settings, label), gestures)
    return missed, float(3600 * false * rate_hz / len(emg))


def _missed_windows(
    decisions: Sequence[Decision], truth: Array, gestures: Sequence[str]
) -> float | None:
    no_movement = UNLABELLED, find_rest(gestures)
    missed = [
        decision.gesture != gestures[made]
        for decision, made in zip(decisions, truth.tolist(), strict=True)
        if made not in no_movement
    ]
    return float(np.mean(missed)) if missed else None


def chart(points: Sequence[dict[str, Any]]) -> dict[str, Any]:
    """What the report draws: misses against false commands, or those against the strictness."""
    false = [point["false_commands_per_hour"] for point in points], "False commands an hour"
    if points[0]["missed"] is None:
        (xs, x_title), (ys, y_title) = ([point["gate"] for point in points], "Strictness"), false
    else:
        (xs, x_title), ys, y_title = false, [100 * point["missed"] for point in points], "Missed, %"
    x_step, y_step = _tick_step(max(xs)), _tick_step(max(ys))
    marks: dict[tuple[int, int], list[str]] = {}
    for x, y, point in zip(xs, ys, points, strict=True):
        place = round(_WIDTH * x / x_step / _TICKS), round(_HEIGHT * (1 - y / y_step / _TICKS))
        near = (other for other in marks if math.dist(place, other) < _MARKS_APART)
        marks.setdefault(next(near, place), []).append(
            f"{point['gate']:g}" if point["gate"] else "off"
        )
    return {
        "width": _WIDTH,
        "height": _HEIGHT,
        "x_title": x_title,
        "y_title": y_title,
        "x_ticks": [(_WIDTH * n // _TICKS, f"{n * x_step:g}") for n in range(_TICKS + 1)],
        "y_ticks": [
            (_HEIGHT - _HEIGHT * n // _TICKS, f"{n * y_step:g}") for n in range(_TICKS + 1)
        ],
        "marks": [(x, y, ", ".join(names)) for (x, y), names in marks.items()],
    }


def _tick_step(largest: float) -> float:
    """The smallest round step with which the axis reaches this far."""
    least = (largest or 1) / _TICKS
    decade = 10 ** np.floor(np.log10(least))
    return float(next(decade * step for step in (1, 2, 2.5, 5, 10) if decade * step >= least))
