"""Recalibration with labels: the methods by name, and what they share."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from myoloop_edge.data.recording import Recording
from myoloop_edge.util.errors import InputError
from myoloop_host.model.model import FORMAT_VERSION, Model
from myoloop_host.model.stored_signal import CALIBRATION_MS, WEARING_MS, StoredSignal
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget
from myoloop_host.training.train import check_examples, check_seed, labelled_parts

# Each module has `retrain(model, wearing, seed, budget) -> (Model, facts)`. It is imported when
# chosen, because it needs torch.
RETRAININGS = {
    "fine-tune": "myoloop_host.adaptation.papers.fine_tune",
    "tadann": "myoloop_host.adaptation.papers.tadann",
}
DEFAULT_RETRAINING = "fine-tune"
EARLIER_WEARINGS = 6


def retrain(
    model: Model, recordings: Sequence[Recording], *, method: str | None = None, seed: int = 0
) -> Model:
    """Recalibrate a model on labelled recordings of one later wearing. It needs torch.

    Args:
        model: The model to start from. It is not changed.
        recordings: Of one wearing. Together they must hold every gesture of the model.
        method: "fine-tune" (the default) or "tadann".
        seed: Seeds all that is random; 0 to 2**32 - 1.

    Returns:
        A model whose calibration is these recordings.

    Raises:
        InputError: The recordings lack a gesture or do not fit the model, or an option cannot be
            used.
    """
    return retrain_within(FULL_BUDGET, model, recordings, method=method, seed=seed)


def retrain_within(
    budget: TrainingBudget,
    model: Model,
    recordings: Sequence[Recording],
    *,
    method: str | None = None,
    seed: int = 0,
) -> Model:
    """`retrain`, on a benchmark's budget."""
    method = method or DEFAULT_RETRAINING
    if method not in RETRAININGS:
        raise InputError(f"unknown method {method!r}; retraining has {', '.join(RETRAININGS)}")
    check_seed(seed)
    if not recordings:
        raise InputError("retraining needs at least one recording")
    settings = model.settings
    wearing = StoredSignal.join(settings, labelled_parts(settings, model.gestures, recordings))
    check_examples(settings, model.gestures, wearing)
    retrained, facts = import_module(RETRAININGS[method]).retrain(model, wearing, seed, budget)
    earlier = (*model.earlier, model.calibration.bounded(settings, WEARING_MS))
    seconds = round(len(wearing.emg) / settings.rate_hz, 1)
    result: Model = replace(
        retrained,
        calibration=wearing.bounded(settings, CALIBRATION_MS),
        earlier=earlier[-EARLIER_WEARINGS:],
        wearings=(),
        anchors=(),
        version=FORMAT_VERSION,
    )
    return result.noting(
        {"step": "retrain", "method": method, "seconds": seconds, "seed": seed, **facts}
    )
