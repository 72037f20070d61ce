"""Trains a calibration's model, and finds which gestures it confuses."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError
from myoloop_host.evaluation.fitness import FIT_WEAKEST, RULE, judge_confusion
from myoloop_host.model.exporting import checked_bundle
from myoloop_host.model.model import Model
from myoloop_host.studio.choices import Choices
from myoloop_host.training.confusion import held_out_confusion
from myoloop_host.training.train import train

_MIXED_UP = 0.05  # The vote hides a mix-up that is rarer than this.
_MAX_MIX_UPS = 6


@dataclass(frozen=True, eq=False)
class Trained:
    model: Model
    bundle: Bundle | None
    """None if the model is too poor to be exported."""
    view: dict[str, Any]


def train_and_check(recording: Recording, activity: Signal | None, choices: Choices) -> Trained:
    bundle = None
    with _warnings() as warnings:
        ignore = [activity] if activity else []
        model = train([recording], brief=choices.brief, ignore=ignore, wake=choices.wake)
        try:
            bundle = checked_bundle(model)
        except CheckError as error:
            warnings.append(str(error))
    if confusion := model.confusion():  # The page has its own words for the confused pairs.
        warnings = [line for line in warnings if confusion not in line]
    return check(model, bundle, warnings)


def check(model: Model, bundle: Bundle | None, warnings: list[str]) -> Trained:
    counts, gestures = held_out_confusion(model), model.gestures
    if not counts.any():
        raise CheckError("the takes are too short to check; record them again")
    fitness = judge_confusion(counts, gestures)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    view = {
        "grade": fitness.grade,
        "title": fitness.title,
        "findings": fitness.findings,
        "rule": RULE,
        "gestures": gestures,
        "shares": shares.round(3).tolist(),
        "mix_ups": _mix_ups(shares, gestures)[:_MAX_MIX_UPS],
        "mixed_up": _MIXED_UP,
        "weak": [name for name, share in fitness.recognised.items() if share < FIT_WEAKEST],
        "warnings": warnings,
        "runs": bundle is not None,
    }
    return Trained(model, bundle, view)


def _mix_ups(shares: Array, gestures: Sequence[str]) -> list[dict[str, Any]]:
    """Each confused pair once, the worst first. `back` is its share the other way round."""
    found = []
    for pair in combinations(range(len(gestures)), 2):
        worse = max(pair, pair[::-1], key=shares.__getitem__)
        share, back = float(shares[worse]), float(shares[worse[::-1]])
        if share >= _MIXED_UP:
            names = {"made": gestures[worse[0]], "found": gestures[worse[1]]}
            found.append((share, {**names, "share": share, "back": back * (back >= _MIXED_UP)}))
    return [mix_up for _, mix_up in sorted(found, key=lambda entry: -entry[0])]


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """Takes this thread's warnings out of the log."""
    lines, thread, log = [], threading.get_ident(), logging.getLogger("myoloop")

    def passes(record: logging.LogRecord) -> bool:
        if taken := record.thread == thread and record.levelno >= logging.WARNING:
            lines.append(record.getMessage())
        return not taken

    log.addFilter(passes)
    try:
        yield lines
    finally:
        log.removeFilter(passes)
