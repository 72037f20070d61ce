"""Recalibration with labels: the methods by name, and what they share."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module

from myoloop_edge.data.recording import Recording
from myoloop_edge.util.errors import InputError
from myoloop_host.model.ignored import ignored_after_retraining
from myoloop_host.model.model import FORMAT_VERSION, Model
from myoloop_host.model.stored_signal import WEARING_MS
from myoloop_host.training.brief import fit_brief
from myoloop_host.training.budget import current_budget
from myoloop_host.training.confusion import noting_confusion
from myoloop_host.training.train import check_seed, kept_calibration, labelled_signal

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
        method: "fine-tune" (the default) or "tadann". A model of brief gestures takes none: it
            is fitted afresh, without torch.
        seed: Seeds all that is random; 0 to 2**32 - 1.

    Returns:
        A model whose calibration is these recordings. What it ignores has moved with the band.

    Raises:
        InputError: The recordings lack a gesture or do not fit the model, or an option cannot be
            used.
    """
    if model.settings.brief and method:
        raise InputError(f"{method} is for held gestures; give a brief model no method")
    method = method or DEFAULT_RETRAINING
    if method not in RETRAININGS:
        raise InputError(f"unknown method {method!r}; retraining has {', '.join(RETRAININGS)}")
    check_seed(seed)
    if not recordings:
        raise InputError("retraining needs at least one recording")
    settings = model.settings
    wearing = labelled_signal(settings, model.gestures, recordings)
    if settings.brief:
        # Its network is fitted in closed form, so the old one has nothing to add.
        network, facts = fit_brief(settings, model.gestures, wearing)
        retrained, method, earlier = replace(model, network=network), "refit", model.earlier
    else:
        module = import_module(RETRAININGS[method])
        retrained, facts = module.retrain(model, wearing, seed, current_budget())
        earlier = (*model.earlier, model.calibration.bounded(settings, WEARING_MS))
    seconds = round(sum(recording.signal.seconds for recording in recordings), 1)
    result: Model = replace(
        retrained,
        calibration=kept_calibration(settings, wearing),
        earlier=earlier[-EARLIER_WEARINGS:],
        wearings=(),
        anchors=(),
        ignored=ignored_after_retraining(model, wearing),
        version=FORMAT_VERSION,
    )
    step = {"step": "retrain", "method": method, "seconds": seconds, "seed": seed, **facts}
    return noting_confusion(result.noting(step))
