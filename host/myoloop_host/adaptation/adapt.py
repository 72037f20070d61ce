"""Recalibration without labels: the methods by name, and what they all share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Any

from myoloop_edge.data.recording import Signal
from myoloop_edge.util.errors import InputError
from myoloop_host.model.model import FORMAT_VERSION, Model
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget
from myoloop_host.training.train import check_seed, titles

# Each module has `recalibrate(model, signals, seed, budget) -> Adaptation`. It is imported when
# chosen, because the papers' methods need torch.
METHODS = {
    "align": "myoloop_host.adaptation.align",
    "align+scadann": "myoloop_host.adaptation.align_scadann",
    "scadann": "myoloop_host.adaptation.papers.scadann",
    "dann": "myoloop_host.adaptation.papers.dann",
    "vada": "myoloop_host.adaptation.papers.vada",
    "dirt-t": "myoloop_host.adaptation.papers.dirt_t",
    "adabn": "myoloop_host.adaptation.papers.adabn",
    "mv": "myoloop_host.adaptation.papers.mv",
}
DEFAULT_METHOD = "align"
# What the default is for brief gestures, and for an envelope's held ones.
_BRIEF_METHOD = "myoloop_host.adaptation.brief"
_ENVELOPE_METHOD = "myoloop_host.adaptation.align.envelope"


@dataclass(frozen=True, eq=False)
class Adaptation:
    """What `adapt` returns.

    Attributes:
        model: The model to use from now on. Its history records the attempt.
        accepted: Whether the recalibration was kept. If not, `model` has the old weights.
        reason: What the method found, in words.
        details: The same as JSON values. The keys depend on the method.
    """

    model: Model
    accepted: bool
    reason: str
    details: dict[str, Any] = field(default_factory=dict)


def adapt(
    model: Model, signals: Sequence[Signal], *, method: str | None = None, seed: int = 0
) -> Adaptation:
    """Recalibrate a model on unlabelled signal from one wearing of the armband.

    Args:
        model: From `train`, `Model.load` or an earlier `adapt`. It is not changed.
        signals: Ordinary use of the gestures. Each signal is contiguous, and the band must not have
            been moved between them.
        method: "align" (the default), or one that needs torch: "align+scadann", or a paper's
            "scadann", "dann", "vada", "dirt-t", "adabn" or "mv". A model of brief gestures takes
            only the default.
        seed: Seeds all that is random; 0 to 2**32 - 1.

    Returns:
        The model to use, whether the recalibration was accepted, and why.

    Raises:
        InputError: There is no signal, it does not fit the model, or an option cannot be used.
        TypeError: A signal is not a `Signal`. Pass a recording as `recording.signal`.
    """
    return adapt_within(FULL_BUDGET, model, signals, method=method, seed=seed)


def adapt_within(
    budget: TrainingBudget,
    model: Model,
    signals: Sequence[Signal],
    *,
    method: str | None = None,
    seed: int = 0,
) -> Adaptation:
    """`adapt`, on a benchmark's budget."""
    method = method or DEFAULT_METHOD
    check_method(method)
    check_seed(seed)
    if not signals:
        raise InputError("recalibration needs at least one recording")
    if not all(isinstance(signal, Signal) for signal in signals):
        raise TypeError("adapt takes Signal objects, which carry no labels")
    signals = list(map(model.settings.conform, signals, titles(len(signals))))
    if model.settings.brief and method != DEFAULT_METHOD:
        raise InputError(f"{method} is for held gestures; a brief model takes {DEFAULT_METHOD}")
    module = _BRIEF_METHOD if model.settings.brief else METHODS[method]
    if method == DEFAULT_METHOD and model.settings.envelope and not model.settings.brief:
        module = _ENVELOPE_METHOD
    recalibrate = import_module(module).recalibrate
    result: Adaptation = recalibrate(model, signals, seed, budget)
    entry = {
        "step": "adapt",
        "method": method,
        "seconds": round(sum(signal.seconds for signal in signals), 1),
        "seed": seed,
        "accepted": result.accepted,
        "reason": result.reason,
    }
    version = FORMAT_VERSION if result.accepted else model.version
    return replace(result, model=replace(result.model, version=version).noting(entry))


def check_method(method: str) -> None:
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; this Myoloop has {', '.join(METHODS)}")
