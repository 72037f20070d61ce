"""From a model to a bundle."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import NEVER_SILENT, DecisionRule
from myoloop_edge.inference.parts.base import Part
from myoloop_edge.inference.parts.wake import Wake
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.files import PathLike
from myoloop_export.examples import Examples, QuantisationError, pool
from myoloop_host.model.as_worn import signals_as_worn
from myoloop_host.model.brief import make_brief, take_examples
from myoloop_host.model.gate import REJECT_BELOW_WITH_GATE, fit_gate
from myoloop_host.model.model import Model
from myoloop_host.model.stand_in import dead_channels, fit_stand_in, without_dead_channels
from myoloop_host.model.tracking import make_tracker
from myoloop_host.model.watch import fit_watch
from myoloop_host.model.wearer import describe_wearer, moment_windows

_INTENSITY_PERCENTILES = (5, 95)
_MIN_INTENSITY_WINDOWS = 20
_SILENCE_FRACTION = 8

log = logging.getLogger("myoloop")


def export(model: Model, path: PathLike, *, gate: float | None = None) -> None:
    """Quantise a model to int8, check it, and write the bundle that a device runs.

    Args:
        model: From `train`, `adapt`, `retrain`, `transfer` or `Model.load`.
        path: Where to write the bundle. An older file is replaced only once the new one is whole.
        gate: The strictness of the bundle's gate, from 0 to 16; by default 1. Above 1 there are
            fewer false commands and more missed gestures, and 0 turns the gate off.

    Raises:
        CheckError: Quantisation breaks the model, as it may if the gestures cannot be told apart.
            Nothing is written.
        InputError: The file cannot be written, or `gate` cannot be used.
    """
    checked_bundle(model).with_gate(gate).save(path)


def checked_bundle(model: Model) -> Bundle:
    """`make_bundle`, with a word of the gestures that the model cannot tell apart."""
    confusion = model.confusion()
    try:
        bundle = make_bundle(model)
    except QuantisationError as error:
        if confusion:  # Between equal logits, any rounding changes the winner.
            raise CheckError(f"this model cannot be exported, because {confusion}") from error
        raise
    if confusion:
        log.warning("%s", confusion)
    return bundle


def make_bundle(model: Model) -> Bundle:
    from myoloop_export.build import build_bundle  # ONNX takes up to a second to import.

    replayed = replayed_examples(model)
    rule = decision_rule(model, replayed)
    if model.settings.envelope and model.version > 1:
        rule = replace(rule, silence_q6=NEVER_SILENT)
    return build_bundle(
        model.gestures,
        model.settings,
        model.network,
        rule,
        fit_watch(model),
        take_examples(model) if model.settings.brief else pool(replayed),
        model.about(),
        make_parts(model),
    )


def make_parts(model: Model) -> list[Part]:
    """The optional parts of the model's bundle. One of version 1 decides as it always did."""
    if model.version == 1:
        return []
    settings, wearings = model.settings, signals_as_worn(model)
    moments = without_dead_channels(settings, wearings[-1], moment_windows(settings, wearings))
    wearer = describe_wearer(moments, len(model.gestures))
    parts: list[Part] = [wearer, fit_stand_in(settings, wearings, moments)]
    dead = dead_channels(settings, wearings[-1])
    parts.append(make_tracker(settings, moments, len(model.gestures), dead))
    if model.settings.brief:
        parts.append(make_brief(model))
    else:
        parts.append(fit_gate(model, moments, wearer))
    if model.wake is not None:
        parts.append(Wake(model.gestures.index(model.wake)))
    return parts


def replayed_examples(model: Model) -> list[Examples]:
    """The windows that stand for what the model will meet: the calibration's, then the latest."""
    settings = replace(model.settings, brief=False)
    return [signal.examples(settings) for signal in signals_as_worn(model)]


def decision_rule(model: Model, replayed: Sequence[Examples]) -> DecisionRule:
    """Each gesture's intensity spans its levels in the latest wearing that shows enough of it."""
    gestures = model.gestures
    levels_q6 = np.zeros((len(gestures), 2), dtype=np.int64)
    for gesture in range(len(gestures)):
        for examples in replayed:
            own = examples.level_q6[examples.labels == gesture]
            if len(own) >= (1 if examples is replayed[0] else _MIN_INTENSITY_WINDOWS):
                levels_q6[gesture] = np.percentile(own, _INTENSITY_PERCENTILES)
    silence_q6 = int(levels_q6[:, 0].min()) // _SILENCE_FRACTION
    if (rest := find_rest(gestures)) is not None:
        levels_q6[rest] = 0
    rule = DecisionRule(levels_q6, silence_q6)
    has_gate = model.version > 1 and not model.settings.brief
    return replace(rule, reject_below=REJECT_BELOW_WITH_GATE) if has_gate else rule
