"""Right and wrong decisions while channels that were sound in training are dead."""

from dataclasses import replace
from pathlib import Path

from myoloop_edge.data.recording import Recording
from myoloop_host.adaptation.adapt import adapt
from myoloop_host.bench.electrode_faults import kill_channels
from myoloop_host.bench.playing import play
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
        bundle, test = make_bundle(worn).frozen(), Recording.load(folder / f"{name}-test.npz")
        for fault, channels in _DEAD.items():
            (played,) = play(bundle, replace(test, signal=kill_channels(test.signal, channels)))
            scores[f"{wearing}, {fault}: right"] = played.right
            scores[f"{wearing}, {fault}: wrong"] = played.wrong
    return scores
