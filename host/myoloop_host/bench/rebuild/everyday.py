"""The set of brief gestures and everyday activity, which comes from two repositories."""

from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording, Signal, nearest_counts
from myoloop_edge.formats.vendors import MYO_RATE_HZ
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_host.bench.rebuild.takes import Wearing, numbered, read_numbers

# Our names in our order, and the class numbers in MyoDisCo's file names.
_CLASSES = {
    "rest": 9,
    "close": 4,
    "open": 5,
    "flexion": 3,
    "extension": 1,
    "double_tap": 0,
    "snap": 7,
    "finger_gun": 2,
    "point": 6,
    "thumbs_up": 8,
}
_ACTIVITIES = ("walk", "write", "type", "phone", "other")
# From this person on, DiscreteMCI's numbers are one higher than MyoDisCo's.
_FIRST_RENUMBERED = 10
_SMOOTHING_SAMPLES, _QUIET_PERCENTILE, _ACTIVE_SHARE = 20, 10, 0.4


def daily(clone: Path) -> Iterator[Wearing]:
    """`clone` is MyoDisCo, and DiscreteMCI is beside it."""
    activities = clone.resolve().with_name("DiscreteMCI") / "DiscoDataset"
    for person, folder in numbered(clone, "S*"):
        if not activities.is_dir():
            raise InputError(f"{activities} is missing; clone eeddy/DiscreteMCI beside {clone}")
        positions = [folder / f"positions/{n}" for n in (1, 2, 3, 4)]
        for wearing, day in enumerate((folder / "day1", folder / "day2"), 1):
            fit, test = _takes([day], range(10)), _takes([day], range(10, 20))
            yield "daily", person, wearing, {"fit": fit, "test": test}
        fit, test = _takes(positions, range(2)), _takes(positions, range(2, 5))
        yield "daily", person, 3, {"fit": fit, "test": test}
        renumbered = person + (person >= _FIRST_RENUMBERED)
        yield "daily", person, None, _life(activities / f"S{renumbered}/ADL")


def _takes(folders: Sequence[Path], repetitions: range) -> list[Recording]:
    takes: list[Recording] = []
    for folder, repetition in product(folders, repetitions):
        for gesture, number in enumerate(_CLASSES.values()):
            emg = read_numbers(folder / f"R_{repetition}_C_{number}_EMG.csv", range(8))
            label = np.full(len(emg), UNLABELLED)
            label[_movement(emg) if gesture else slice(None)] = gesture
            values = {"take": np.full(len(emg), len(takes), np.int16)}
            takes.append(Recording(_myo(emg), label, tuple(_CLASSES), values))
    return takes


def _movement(emg: Array) -> slice:
    """From the first to the last sample at which the 100 ms mean magnitude is well above quiet."""
    box = np.ones(_SMOOTHING_SAMPLES) / _SMOOTHING_SAMPLES
    envelope = np.convolve(np.abs(emg).mean(axis=1), box, "same")
    quiet = np.percentile(envelope, _QUIET_PERCENTILE)
    active = np.flatnonzero(envelope > quiet + _ACTIVE_SHARE * (envelope.max() - quiet))
    return slice(active[0], active[-1] + 1) if active.size else slice(0)


def _life(folder: Path) -> dict[str, Sequence[Recording]]:
    """Each activity's first half, and its second. The files' first column is the time."""
    firsts, seconds = [], []
    for index, activity in enumerate(_ACTIVITIES):
        emg = read_numbers(folder / f"{activity}_EMG.csv", range(1, 9))
        first, second = (
            Recording(_myo(half), values={"activity": np.full(len(half), index, np.int8)})
            for half in np.split(emg, [len(emg) // 2])
        )
        firsts.append(first)
        seconds.append(second)
    return {"life-a": firsts, "life-b": seconds}


def _myo(emg: Array) -> Signal:
    return Signal(nearest_counts(emg), MYO_RATE_HZ, "ring")
