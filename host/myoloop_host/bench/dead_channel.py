"""Right and wrong decisions while channels that were sound in training are dead."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import NO_GESTURE
from myoloop_host.adaptation.adapt import adapt
from myoloop_host.evaluation.evaluate import evaluate_loaded
from myoloop_host.model.exporting import make_bundle
from myoloop_host.training.train import train

SETS = ("shift", "3dc", "month", "redon")
_DEAD = {"sound": [], "channel 3 dead": [2], "channels 2 and 3 dead": [1, 2]}


def score_dead_channels(folder: Path) -> dict[str, float]:
    """On `01-test`, and on `02-test` after recalibration on sound `02-fit`. In percent."""
    model = train([Recording.load(folder / "01-fit.npz")])
    adapted = adapt(model, [Recording.load(folder / "02-fit.npz").signal]).model
    scores = {}
    for wearing, worn, name in ("Same wearing", model, "01"), ("Recalibrated", adapted, "02"):
        bundle, test = make_bundle(worn), Recording.load(folder / f"{name}-test.npz")
        for fault, channels in _DEAD.items():
            right, wrong = _right_and_wrong(bundle, test, channels)
            scores[f"{wearing}, {fault}: right"] = right
            scores[f"{wearing}, {fault}: wrong"] = wrong
    return scores


def _right_and_wrong(bundle: Bundle, test: Recording, dead: list[int]) -> tuple[float, float]:
    """Of the windows of movements, the percentages given their own and given another."""
    emg = test.signal.emg.copy()
    emg[:, dead] = 0
    result = evaluate_loaded(bundle, replace(test, signal=replace(test.signal, emg=emg)))
    rest = find_rest(bundle.gestures)
    moving = (result.truth != UNLABELLED) & (result.truth != rest)
    truth, decided = result.truth[moving], result.decided[moving]
    wrong = (decided != truth) & (decided != NO_GESTURE) & (decided != rest)
    return 100 * float(np.mean(decided == truth)), 100 * float(np.mean(wrong))
