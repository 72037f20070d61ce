"""From labelled recordings to a first model."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.gestures import check_gestures
from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.labels import merge_gestures, sample_labels, window_labels
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_export.network import FloatNetwork, Standardiser
from myoloop_host.model.architectures import (
    CLOSED_FORM,
    DEFAULT_ARCHITECTURES,
    ENVELOPE_FEATURES,
    LINEAR,
    architecture,
    default_features,
)
from myoloop_host.model.brief import takes_ignored
from myoloop_host.model.feature_design import design_features, envelope_levels
from myoloop_host.model.gate import windows_ignored
from myoloop_host.model.ignored import keep_ignored
from myoloop_host.model.model import Model, find_wake
from myoloop_host.model.stored_signal import CALIBRATION_MS, StoredSignal
from myoloop_host.training.brief import find_takes, fit_brief, middle_labels, with_rest
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget, current_budget
from myoloop_host.training.closed_form import fit_closed_form
from myoloop_host.training.confusion import noting_confusion
from myoloop_host.training.validation import hold_out

_MIN_GESTURE_MS = 500
_TOLERATED_IGNORED_SHARE = 0.25
_BRIEF_HINT = "; for flicks, snaps and taps, give --brief"
MAX_SEED = 2**32 - 1

log = logging.getLogger("myoloop")


def train(
    recordings: Sequence[Recording],
    *,
    features: str | None = None,
    network: str | None = None,
    notch_hz: int | None = None,
    seed: int = 0,
    brief: bool = False,
    ignore: Sequence[Signal] = (),
    wake: str | None = None,
) -> Model:
    """Train a model on labelled recordings of one armband.

    The same recordings and seed give the same model on the same machine. Gestures that cannot be
    told apart on held-out repetitions are named in a warning, on the "myoloop" logger.

    Args:
        recordings: From `Recording.load` or `read`. Their gestures are matched by name. There must
            be two gestures or more, with at least half a second of windows each.
        features: "moments" (the default for raw EMG), "envelope" (the default for an envelope),
            "tsd", "spectrogram" or "raw".
        network: "linear", "laplace", "dnn", "convnet" or "tcn". By default the one that goes with
            the features, in the order given here. All but the first two need torch.
        notch_hz: 50 or 60 to filter out only that mains frequency, or 0 for none; by default both.
        seed: Seeds all that is random; 0 to 2**32 - 1.
        brief: Whether the gestures are flicks, snaps and taps of 0.2 to 1 s, with rest between.
            Each then needs three takes or more, and gives one short run of decisions. Such a
            model has its own features and network.
        ignore: Unlabelled signal of ordinary activity with no commands in it, from the same
            wearing. What looks like it gives no command. The model keeps up to 20 minutes.
        wake: The name of a gesture without which nothing is a command. It is itself none. After it
            the device listens until 5 s have passed with no command.

    Returns:
        A float model, for `adapt`, `evaluate` and `export`.

    Raises:
        InputError: The recordings are unlabelled, too short, flat or of different armbands, or an
            option cannot be used.
        TypeError: Something to ignore is not a `Signal`.
    """
    check_seed(seed)
    settings, name, gestures = plan(recordings, features, network, notch_hz, brief)
    wake = find_wake(gestures, wake)
    ignored = ignored_moments(settings, ignore)
    calibration = labelled_signal(settings, gestures, recordings)
    if brief:
        fitted, facts = fit_brief(settings, gestures, calibration)
    else:
        fitted, facts = fit_network(settings, name, calibration, seed, current_budget())
    seconds = round(sum(recording.signal.seconds for recording in recordings), 1)
    model = Model(
        gestures,
        settings,
        name,
        fitted,
        kept_calibration(settings, calibration),
        history=({"step": "train", "seconds": seconds, "seed": seed, **facts},),
        ignored=ignored,
        wake=wake,
    )
    warn_of_ignored_gestures(model)
    return noting_confusion(model)


def plan(
    recordings: Sequence[Recording],
    features: str | None = None,
    network: str | None = None,
    notch_hz: int | None = None,
    brief: bool = False,
) -> tuple[FeatureSettings, str, tuple[str, ...]]:
    """The feature settings, the network's name and the gestures of a model for these."""
    if not recordings:
        raise InputError("training needs at least one recording")
    if brief and (features or network):
        raise InputError("--brief has its own features and network; give neither with it")
    # The coarsest scale is the one in which no recording clips.
    coarsest = max(
        (recording.signal for recording in recordings), key=lambda signal: signal.base_scale or 0
    )
    settings = design_features(features or default_features(coarsest.envelope), coarsest, notch_hz)
    if settings.name == ENVELOPE_FEATURES:
        if not settings.envelope:
            raise InputError(
                "the envelope features are for an envelope; if it is one, give --envelope"
            )
        # A recording may hold one gesture only, so the levels are those of all together.
        alike = [
            recording.signal
            for recording in recordings
            if recording.signal.channels == settings.channels
        ]
        emg = np.concatenate([signal.rescaled(settings.scale).emg for signal in alike])
        settings = replace(settings, table=envelope_levels(emg))
    gestures = check_gestures(merge_gestures(recordings))
    if brief:
        return replace(settings, brief=True), LINEAR, with_rest(gestures)
    name = network or DEFAULT_ARCHITECTURES[settings.name]
    architecture(name).hidden(feature_set(settings).shape)
    return settings, name, gestures


def ignored_moments(settings: FeatureSettings, signals: Sequence[Signal]) -> Array | None:
    if isinstance(signals, Signal) or not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("ignore takes a list of Signal objects; pass a recording's `signal`")
    samples = []
    for signal, title in zip(signals, titles(len(signals), "ignored signal"), strict=True):
        samples.append(settings.conform(signal, title).emg)
        layouts = {signal.layout, settings.layout} - {"none"}
        if len(layouts) > 1 or (signal.envelope and not settings.envelope):
            raise InputError(f"{title} is from another kind of armband than the calibration")
        if np.all(signal.emg == signal.emg[0]):
            raise InputError(f"{title} is flat on every channel")
    return keep_ignored(settings, samples) if samples else None


def warn_of_ignored_gestures(model: Model) -> None:
    if model.ignored is None:
        return
    shares = takes_ignored(model) if model.settings.brief else windows_ignored(model)
    for gesture, share in shares.items():
        if share > _TOLERATED_IGNORED_SHARE:
            log.warning(
                "the ignored signal looks so like %r that %.0f%% of it will be missed; "
                "ignore only activity with no commands in it, or choose another gesture",
                model.gestures[gesture],
                100 * share,
            )


def labelled_signal(
    settings: FeatureSettings, gestures: tuple[str, ...], recordings: Sequence[Recording]
) -> StoredSignal:
    """The recordings as one signal, once it is known to show enough of every gesture."""
    signal = StoredSignal.join(settings, labelled_parts(settings, gestures, recordings))
    if settings.brief:
        return find_takes(settings, gestures, signal)
    check_examples(settings, gestures, signal)
    return signal


def kept_calibration(settings: FeatureSettings, signal: StoredSignal) -> StoredSignal:
    """What a model keeps of a `labelled_signal`.

    Brief takes are cut down already, and need the unlabelled windows that `bounded` would drop.
    """
    return signal if settings.brief else signal.bounded(settings, CALIBRATION_MS)


def labelled_parts(
    settings: FeatureSettings,
    gestures: tuple[str, ...],
    recordings: Sequence[Recording],
    noun: str = "recording",
) -> list[StoredSignal]:
    parts, of_windows = [], middle_labels if settings.brief else window_labels
    for recording, title in zip(recordings, titles(len(recordings), noun), strict=True):
        signal = settings.conform(recording.signal, title)
        labels = of_windows(settings, sample_labels(recording, gestures, title))
        parts.append(StoredSignal(signal.emg, labels))
    if all(np.all(part.emg == part.emg[0]) for part in parts):
        raise InputError("the signal is flat on every channel")
    return parts


def split_windows(
    settings: FeatureSettings, stored: StoredSignal, seed: int
) -> tuple[Array, tuple[Array, Array]]:
    """Every window's features, and the rows to train and to validate on."""
    split = hold_out(stored.labels, settings.overlap, np.random.default_rng(seed))
    return extract(settings, stored.emg).features_q16, split


def fit_standardiser(settings: FeatureSettings, features_q16: Array) -> Standardiser:
    standardiser = Standardiser.fit(features_q16)
    return standardiser.pooled() if settings.name == "raw" else standardiser


def fit_network(
    settings: FeatureSettings,
    name: str,
    stored: StoredSignal,
    seed: int,
    budget: TrainingBudget = FULL_BUDGET,
) -> tuple[FloatNetwork, dict[str, float]]:
    """A new network for the labelled windows, and what to record of its training."""
    shape, labels = feature_set(settings).shape, stored.labels
    features_q16, split = split_windows(settings, stored, seed)
    standardiser = fit_standardiser(settings, features_q16[labels != UNLABELLED])
    inputs = standardiser(features_q16)
    if name in CLOSED_FORM:
        layers, facts = fit_closed_form(name, inputs, labels, split)
    else:
        # torch takes seconds to import.
        from myoloop_host.training.gradient_descent import fit_layers

        layers, facts = fit_layers(architecture(name), shape, inputs, labels, split, seed, budget)
    return FloatNetwork(shape, standardiser, layers), facts


def check_examples(
    settings: FeatureSettings, gestures: tuple[str, ...], stored: StoredSignal
) -> None:
    labels = stored.labels
    if len(gestures) < 2:
        raise InputError(f"training needs at least two gestures, and there is {len(gestures)}")
    counts = np.bincount(labels[labels != UNLABELLED], minlength=len(gestures))
    needed = settings.hops(_MIN_GESTURE_MS)
    if len(labels) < needed * len(gestures):
        raise InputError(
            f"the signal is too short: {len(labels)} windows, "
            f"and each of {len(gestures)} gestures needs {needed}"
        )
    for gesture, count in zip(gestures, counts, strict=True):
        if count == 0:
            raise InputError(
                f"the gesture {gesture!r} has no examples: "
                f"no {settings.window_ms:.0f} ms window lies within its label{_BRIEF_HINT}"
            )
        if count < needed:
            raise InputError(
                f"the gesture {gesture!r} is too short: {count} windows, and {needed} are needed"
                + _BRIEF_HINT
            )


def check_seed(seed: int) -> None:
    if not 0 <= seed <= MAX_SEED:
        raise InputError(f"the seed must be 0 to {MAX_SEED}, not {seed}")


def titles(count: int, noun: str = "recording") -> list[str]:
    """What to call each of `count` recordings in an error."""
    return [f"the {noun}"] if count == 1 else [f"{noun} {n + 1}" for n in range(count)]
