"""A model for a wearer who gives no labels, from the labelled recordings of others."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import CALIBRATION_MS, WEARING_MS, StoredSignal
from myoloop_host.new_wearer.task import TransferTask
from myoloop_host.training.budget import current_budget
from myoloop_host.training.train import (
    check_examples,
    check_seed,
    fit_network,
    labelled_parts,
    plan,
    titles,
)

if TYPE_CHECKING:
    from myoloop_host.new_wearer.teacher import Teacher

DEFAULT_TRANSFER = "vote"
# A function in this package, imported when chosen, and what it takes beside the task.
_TEACHERS: dict[str, tuple[str, dict[str, Any]]] = {
    "emgsense": ("emgsense.teach", {}),
    "cnn-lstm": ("emgsense.teach_baseline", {"adversarial": False}),
    "cnn-lstm-dann": ("emgsense.teach_baseline", {"adversarial": True}),
    "multi-stream": ("frames.teach", {}),
    "multi-stream-shift": ("frames.teach", {"shift": True}),
    "frames": ("frames.teach", {"streams": 1, "adapted": False}),
    "frames-adabn": ("frames.teach", {"streams": 1}),
}
TRANSFERS = (DEFAULT_TRANSFER, *_TEACHERS)
FINE_TUNED = ("multi-stream", "multi-stream-shift", "frames-adabn")
MAX_SOURCES = 64
_MIN_SECONDS, _SEEN_MS = 5, 1000


@dataclass(frozen=True, eq=False)
class Transfer:
    """What `transfer` returns.

    Attributes:
        model: The new wearer's model, which can be exported to a device.
        teacher: The paper's network, which labelled the signal that `model` was trained on. The
            default method has none.
        reason: What the method found, in words.
        details: The same as JSON values.
    """

    model: Model
    teacher: "Teacher | None"
    reason: str
    details: dict[str, Any]


def transfer(
    sources: Sequence[Recording],
    signals: Sequence[Signal],
    *,
    method: str | None = None,
    fine_tune: Sequence[Recording] = (),
    features: str | None = None,
    network: str | None = None,
    notch_hz: int | None = None,
    seed: int = 0,
) -> Transfer:
    """Make a model for a wearer who gives no labels, from the labelled recordings of others.

    Args:
        sources: 1 to 64 labelled recordings, each of one other person or wearing.
        signals: One wearing of the new wearer, who uses the gestures; at least 5 s in all.
        method: "vote" (the default), or a paper's method, which needs torch: "emgsense",
            "cnn-lstm", "cnn-lstm-dann", "multi-stream", "multi-stream-shift", "frames" or
            "frames-adabn".
        fine_tune: Labelled recordings of the new wearing, if there are any. Only "multi-stream",
            "multi-stream-shift" and "frames-adabn" take them.
        features: The features of the model that is made, as for `train`.
        network: Its network, as for `train`.
        notch_hz: 50 or 60 to filter out only that mains frequency, or 0 for none; by default both.
        seed: Seeds all that is random; 0 to 2**32 - 1.

    Returns:
        The model, and what the method found.

    Raises:
        InputError: The recordings are too short, flat or of different armbands, or an option cannot
            be used.
        TypeError: A signal is not a `Signal`. Pass a recording as `recording.signal`.
    """
    method = method or DEFAULT_TRANSFER
    _check_request(method, sources, signals, fine_tune)
    check_seed(seed)
    settings, name, gestures = plan(sources, features, network, notch_hz)
    parts = labelled_parts(settings, gestures, sources, "source")
    for part, title in zip(parts, titles(len(parts), "source"), strict=True):
        try:
            check_examples(settings, gestures, part)
        except InputError as error:
            raise InputError(f"{title}: {error}") from error
    pieces = [
        StoredSignal(one.emg, np.zeros(settings.count_windows(len(one.emg)), dtype=np.int8))
        for one in map(settings.conform, signals, titles(len(signals)))
    ]
    if all(np.all(one.emg == one.emg[0]) for one in pieces):
        raise InputError("the wearer's signal is flat on every channel")
    task = TransferTask(
        settings,
        gestures,
        [part.bounded(settings, CALIBRATION_MS) for part in parts],
        StoredSignal.join(settings, pieces).bounded(settings, CALIBRATION_MS),
        seed,
        current_budget(),
        StoredSignal.join(settings, labelled_parts(settings, gestures, fine_tune))
        if fine_tune
        else None,
    )
    teacher = None
    if method == DEFAULT_TRANSFER:
        labels = import_module("myoloop_host.new_wearer.vote").vote(task)
    else:
        place, options = _TEACHERS[method]
        module, function = f"myoloop_host.new_wearer.{place}".rsplit(".", 1)
        teacher = getattr(import_module(module), function)(task, **options)
        labels = teacher.probabilities(task.signal).argmax(axis=1)
    model, details = _distil(task, labels, name)
    reason = (
        f"{len(details['gestures_seen'])} of {len(gestures)} gestures found in the wearer's "
        f"signal; the model gives the method's gesture in {details['agreement']:.1%} of it"
    )
    seconds = round(sum(signal.seconds for signal in signals), 1)
    entry = {"step": "transfer", "method": method, "sources": len(sources), "seconds": seconds}
    history = ({**entry, "seed": seed, "reason": reason},)
    return Transfer(replace(model, history=history), teacher, reason, details)


def _check_request(
    method: str,
    sources: Sequence[Recording],
    signals: Sequence[Signal],
    fine_tune: Sequence[Recording],
) -> None:
    if method not in TRANSFERS:
        raise InputError(f"unknown method {method!r}; transfer has {', '.join(TRANSFERS)}")
    if not 1 <= len(sources) <= MAX_SOURCES:
        raise InputError(f"transfer takes 1 to {MAX_SOURCES} sources, not {len(sources)}")
    if not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("transfer takes the wearer's Signal objects, which carry no labels")
    if sum(signal.seconds for signal in signals) < _MIN_SECONDS:
        raise InputError(f"the wearer's signal is too short: {_MIN_SECONDS} s are needed")
    if fine_tune and method not in FINE_TUNED:
        raise InputError(f"only {', '.join(FINE_TUNED)} can be fine-tuned; see `myoloop retrain`")


def _distil(task: TransferTask, labels: Array, name: str) -> tuple[Model, dict[str, Any]]:
    """Fit a network to the target as labelled. The sources stand in for gestures not found."""
    settings, target = task.settings, task.target
    labels = np.where(target.labels == UNLABELLED, UNLABELLED, labels).astype(np.int8)
    known = labels != UNLABELLED
    seen = np.bincount(labels[known], minlength=len(task.gestures)) >= settings.hops(_SEEN_MS)
    parts = [StoredSignal(target.emg, labels)]
    if not seen.all():
        others = StoredSignal.join(settings, task.sources)
        missing = np.where(seen[others.labels], UNLABELLED, others.labels).astype(np.int8)
        parts.append(StoredSignal(others.emg, missing).bounded(settings, WEARING_MS))
    calibration = StoredSignal.join(settings, parts)
    network, _ = fit_network(settings, name, calibration, task.seed, task.budget)
    top = network.probabilities(extract(settings, target.emg).features_q16).argmax(axis=1)
    details = {
        "gestures_seen": [task.gestures[index] for index in np.flatnonzero(seen)],
        "agreement": round(float(np.mean(top[known] == labels[known])), 4),
    }
    calibration = calibration.bounded(settings, CALIBRATION_MS)
    return Model(task.gestures, settings, name, network, calibration), details
