"""Recalibration without labels: the methods by name, and what they all share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from myoloop_edge.errors import InputError
from myoloop_edge.recording import Signal
from myoloop_host.model import HISTORY_LENGTH, Model
from myoloop_host.training import check_seed, titles

# Each module has `recalibrate(model, signals, seed) -> Adaptation`, and is imported when chosen.
METHODS = {"align": "myoloop_host.methods.align", "scadann": "myoloop_host.methods.scadann"}
DEFAULT_METHOD = "align"


@dataclass(frozen=True, eq=False)
class Adaptation:
    model: Model
    accepted: bool
    """False if `model` has the old weights."""
    reason: str
    """What the method found, in words."""
    details: dict[str, Any] = field(default_factory=dict)
    """The same as JSON values. The keys depend on the method."""


def adapt(
    model: Model, signals: Sequence[Signal], *, method: str | None = None, seed: int = 0
) -> Adaptation:
    """Recalibrate on unlabelled signal from one wearing. Each signal is contiguous."""
    method = method or DEFAULT_METHOD
    check_method(method)
    check_seed(seed)
    if not signals:
        raise InputError("recalibration needs at least one recording")
    if not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("adapt takes Signal objects, which carry no labels")
    signals = list(map(model.settings.conform, signals, titles(len(signals))))
    result: Adaptation = import_module(METHODS[method]).recalibrate(model, signals, seed)
    entry = {
        "step": "adapt",
        "method": method,
        "seconds": round(sum(signal.seconds for signal in signals), 1),
        "seed": seed,
        "accepted": result.accepted,
        "reason": result.reason,
    }
    history = (*model.history[:1], *(*model.history[1:], entry)[1 - HISTORY_LENGTH :])
    return replace(result, model=replace(result.model, history=history))


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; this Myoloop has {', '.join(METHODS)}")
