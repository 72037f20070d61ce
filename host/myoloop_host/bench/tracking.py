"""What a device makes of a later wearing on its own, with no host and no labels.

A *task* is one person's later wearing, played to a new stream with the first wearing's bundle:
the fit part, and then the test part, which is scored. Figures are percentages unless they are named
otherwise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.inference.labels import runs
from myoloop_host.bench.accuracy.people import Subject
from myoloop_host.bench.electrode_faults import FAULTS
from myoloop_host.bench.playing import play
from myoloop_host.bench.unknown_movements import only_gestures
from myoloop_host.model.exporting import make_bundle
from myoloop_host.training.train import train
from myoloop_host.util.subjects import find_wearings

SETS = ("shift", "turns", "redon", "month", "3dc", "clinic", "grid")
FAULT_SETS, DISTURBED_SETS = ("shift", "3dc"), ("shift", "month")
HARMED, NEVER_WORKED = "Tasks harmed", "Tasks that never work"
COUNTS = (HARMED, NEVER_WORKED)

_EARLY_S, _HARM_POINTS = 30, 2
_MINUTE_S, _HOUR_S = 60, 3600


def score_putting_on(folder: Path) -> dict[str, float]:
    calibration, tasks = _tasks(folder)
    bundle, scores = make_bundle(train([calibration])), []
    for fit, test in tasks:
        frozen = play(bundle.frozen(), test)[0]
        start, tracked = play(bundle, fit, test)
        windows, movements = start.until_it_works()
        scores.append(
            {
                "Accuracy, frozen": frozen.accuracy,
                "Accuracy": tracked.accuracy,
                "Accuracy, moved while worn": play(bundle, calibration, fit, test)[-1].accuracy,
                "Right": tracked.right,
                "Wrong": tracked.wrong,
                "Wrong early": start.first(bundle.settings.hops(1000 * _EARLY_S)).wrong,
                "Not settled": 100 * float(np.mean(tracked.settled == 0)),
                "Seconds until it works": windows * bundle.settings.hop_ms / 1000,
                "Gestures until it works": movements,
                NEVER_WORKED: np.isnan(windows),
                HARMED: tracked.accuracy < frozen.accuracy - _HARM_POINTS,
            }
        )
    return _means(scores) | {name: sum(score[name] for score in scores) for name in COUNTS}


def score_faults(folder: Path) -> dict[str, float]:
    """The fault is in both parts of the later wearing, and not in the calibration."""
    calibration, tasks = _tasks(folder)
    bundle, scores = make_bundle(train([calibration])), []
    for parts in tasks:
        played = {"sound": play(bundle, *parts)[-1]}
        for name, spoil in FAULTS.items():
            spoilt = (replace(part, signal=spoil(part.signal)) for part in parts)
            played[name] = play(bundle, *spoilt)[-1]
        scores.append(
            {f"Right, {name}": result.right for name, result in played.items()}
            | {f"Wrong, {name}": result.wrong for name, result in played.items()}
        )
    return _means(scores)


def score_disturbed(folder: Path) -> dict[str, float]:
    """Accuracy in the second wearing, when something comes between its two parts."""
    calibration, ((fit, test), *_) = _tasks(folder)
    bundle = make_bundle(train([calibration]))
    scores = {"Nothing": play(bundle, fit, test)[-1].accuracy}
    for name, between in _disturbances(fit, folder):
        scores[name] = play(bundle, fit, Recording(between), test)[-1].accuracy

    rest = find_rest(fit.gestures)
    unknown = [gesture for gesture in range(len(fit.gestures)) if gesture != rest][1::3]
    known = [gesture for gesture in range(len(fit.gestures)) if gesture not in unknown]
    bundle = make_bundle(train([only_gestures(calibration, known)]))
    used, test = Recording(_spliced(fit, known, _MINUTE_S)), only_gestures(test, known)
    others = Recording(_spliced(fit, unknown, 5 * _MINUTE_S))
    scores["Fewer gestures: nothing"] = play(bundle, used, test)[-1].accuracy
    scores["Fewer gestures: 5 min of the others"] = play(bundle, used, others, test)[-1].accuracy
    return scores


def _disturbances(fit: Recording, folder: Path) -> Iterator[tuple[str, Signal]]:
    every, rest = range(len(fit.gestures)), find_rest(fit.gestures)
    yield "5 min of gestures", _spliced(fit, every, 5 * _MINUTE_S)
    yield "8 h of gestures", _spliced(fit, every, 8 * _HOUR_S)
    if rest is not None:
        yield "1 h of rest", _spliced(fit, [rest], _HOUR_S)
    yield "1 h of one gesture", _spliced(fit, [max(set(every) - {rest})], _HOUR_S)
    gestures = _spliced(fit, every, 5 * _MINUTE_S)
    noise = np.random.default_rng(0).normal(0, 2 * gestures.emg.std(), gestures.emg.shape)
    yield "5 min of loud noise", replace(gestures, emg=noise.clip(-32768, 32767).astype(np.int16))
    for name, spoil in FAULTS.items():
        yield f"5 min with {name}", spoil(gestures)
    # No set has both. Another person's activity on the same kind of armband stands in.
    if lives := sorted(folder.parents[1].glob("daily/*/life-a.npz")):
        place = sorted(folder.parent.iterdir()).index(folder)
        life = Signal.load(lives[place % len(lives)])
        gain = np.abs(fit.signal.emg).max() / np.abs(life.emg.astype(int)).max()
        yield (
            "5 min of everyday activity",
            replace(gestures, emg=(life.emg * gain).astype(np.int16)),
        )


def _spliced(recording: Recording, gestures: Sequence[int], seconds: float) -> Signal:
    """The recording's takes of these gestures, drawn at random until the time is filled."""
    assert recording.label is not None
    signal, random = recording.signal, np.random.default_rng(0)
    takes = [signal.emg[start:end] for start, end, own in runs(recording.label) if own in gestures]
    count = int(seconds * signal.rate_hz / np.mean([len(take) for take in takes])) + 1
    return replace(
        signal, emg=np.vstack([takes[n] for n in random.integers(len(takes), size=count)])
    )


def _tasks(folder: Path) -> tuple[Recording, list[tuple[Recording, Recording]]]:
    """The calibration, and the two parts of each later wearing."""
    person = Subject(folder.parent.name, folder.name, find_wearings(folder))
    parts = [
        (Recording.load(wearing.fit), Recording.load(wearing.test)) for wearing in person.tasks
    ]
    return Recording.load(person.wearings[0].fit), parts


def _means(scores: Sequence[dict[str, float]]) -> dict[str, float]:
    """Over the tasks that have each score. Where none has, it is not a number."""
    columns = {
        name: [score[name] for score in scores if not np.isnan(score[name])] for name in scores[0]
    }
    return {name: float(np.mean(values)) if values else np.nan for name, values in columns.items()}
