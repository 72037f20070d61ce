"""The sets that were recorded with research armbands and prosthesis electrodes."""

import logging
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import Recording, Signal, nearest_counts
from myoloop_edge.formats import read
from myoloop_edge.formats.folders import GESTURES_3DC
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import DAMAGE
from myoloop_host.bench.rebuild.takes import (
    Wearing,
    cut,
    in_counts,
    numbered,
    read_cycles,
    read_numbers,
)

_GRID_GESTURES = ("rest", "fist", "raise", "lower", "open")
_REDUCED_3DC = ("rest", "radial", "flexion", "ulnar", "extension", "power", "open")
_GRID_HOLD = 3000
_CLINIC_GESTURES = ("rest", "g2", "g3", "g4", "g5", "g6")
_CLINIC_DAYS_AND_POSTURES = ((1, 1), (1, 4), (2, 1), (5, 3), (8, 2))
_CLINIC_CHANNELS, _CLINIC_TEST_TAKES = 4, 4
_EFFORT_GESTURES = ("rest", "flexion", "extension", "pronation", "supination", "chuck", "open")
_EFFORT_PERCENTS = range(20, 81, 10)

log = logging.getLogger("myoloop")


def _3dc_cycles(folder: Path, cycles: Sequence[int]) -> list[Recording]:
    name = "3dc_EMG_gesture_{cycle}_{gesture}.txt"
    return read_cycles(folder / "EMG", name, cycles, GESTURES_3DC, 1000)


def three_dc(clone: Path) -> Iterator[Wearing]:
    for person, folder in numbered(clone, "**/Participant*"):
        for wearing, files in enumerate((folder / "train", folder / "test"), 1):
            fit, test = _3dc_cycles(files, (0, 1, 2)), _3dc_cycles(files, (3,))
            yield "3dc", person, wearing, {"fit": fit, "test": test}


def long_term(clone: Path) -> Iterator[Wearing]:
    """Four sets, for the tables of Côté-Allard et al. (2020). Cycle 1 is maximal effort."""

    def reduced(takes: Sequence[Recording]) -> list[Recording]:
        named = zip(takes, GESTURES_3DC * 2, strict=False)
        return [
            in_counts(take, _REDUCED_3DC, _REDUCED_3DC.index(name))
            for take, name in named
            if name in _REDUCED_3DC
        ]

    for person, folder in numbered(clone, "**/Participant*"):
        evaluations = [path for _, path in numbered(folder, "Evaluation*")]
        for index, (_, training) in enumerate(numbered(folder, "Training*")):
            if not any(training.glob("EMG/*.txt")):
                continue
            fit, test = _3dc_cycles(training, (0, 2)), _3dc_cycles(training, (3,))
            yield "long-term-7", person, index + 1, {"fit": reduced(fit), "test": reduced(test)}
            yield "long-term-11", person, index + 1, {"fit": fit, "test": test}
            pair = evaluations[2 * index : 2 * index + 2]
            if sum(any(folder.glob("**/3dc_EMG_gesture.txt")) for folder in pair) < 2:
                log.warning("%s lacks its two evaluations, and has no dynamic wearing", training)
                continue
            use, test = ([in_counts(read(folder), GESTURES_3DC, None)] for folder in pair)
            yield "long-term-dynamic", person, index + 1, {"fit": fit, "test": test}
            yield "long-term-use", person, index + 1, {"fit": fit, "test": test, "use": use}


def grid(clone: Path) -> Iterator[Wearing]:
    for folder in sorted(clone.glob("data/[0-9][0-9][0-9]-Session[0-9]Test")):
        trials = [
            _grid_holds(folder / f"{folder.name[:3]}-00{n}.mat", clone / "arraymap.mat")
            for n in (1, 2, 3, 4)
        ]
        fit = [hold for trial in trials[:3] for hold in trial]
        yield "grid", int(folder.name[:3]), int(folder.name[11]), {"fit": fit, "test": trials[3]}


def _grid_holds(path: Path, array_map: Path) -> list[Recording]:
    """The middle 3 s of the opening rest and of each cue, in the electrodes' order."""
    from scipy.io import loadmat

    try:
        places = loadmat(str(array_map))["arraymap"].astype(int) - 1
        trial = loadmat(str(path), simplify_cells=True)
        raw = trial["raw"][:, (places if len(places) == 16 else places.T).ravel()].astype(float)
        rest, cue = int(trial["p"]["timerest"]), int(trial["p"]["timegest"])
        names = [str(name).strip().lower() for name in trial["p"]["labelnames"]]
        cued = [_GRID_GESTURES.index(names[int(n) - 1]) for n in trial["p"]["sequence"]]
    except DAMAGE as error:
        raise InputError(f"{path} or {array_map.name} cannot be read ({error})") from error
    middles = [rest // 2, *(rest + n * cue + cue // 2 for n in range(len(cued)))]
    holds = []
    for middle, gesture in zip(middles, [0, *cued], strict=True):
        emg = (raw - raw.mean(axis=0))[max(0, middle - _GRID_HOLD // 2) : middle + _GRID_HOLD // 2]
        signal = Signal(np.rint(emg).clip(-32768, 32767), 1000, "grid:16x4")
        holds.append(Recording(signal, np.full(len(emg), gesture), _GRID_GESTURES))
    return holds


def clinic(clone: Path) -> Iterator[Wearing]:
    """Each gesture's last four takes are the test."""
    firsts = clone.glob("data/user_[0-9]_day_1_posture_1.mat")
    for person in sorted(int(path.name.split("_")[1]) for path in firsts):
        for wearing, (day, posture) in enumerate(_CLINIC_DAYS_AND_POSTURES, 1):
            takes = _clinic_takes(clone / f"data/user_{person}_day_{day}_posture_{posture}.mat")
            fit = [take for own in takes.values() for take in own[:-_CLINIC_TEST_TAKES]]
            test = [take for own in takes.values() for take in own[-_CLINIC_TEST_TAKES:]]
            yield "clinic", person, wearing, {"fit": fit, "test": test}


def _clinic_takes(path: Path) -> dict[int, list[Recording]]:
    """By gesture. The recording is continuous, and is cut midway through each rest."""
    from scipy.io import loadmat

    try:
        stored = loadmat(str(path))
        emg = stored["emg"] if stored["emg"].shape[1] == _CLINIC_CHANNELS else stored["emg"].T
        signal = Signal(nearest_counts(emg / 4), 500, envelope=True)
        label = stored["relabel"].ravel().astype(int) - 1
        whole = Recording(signal, label, _CLINIC_GESTURES)
    except (InputError, *DAMAGE) as error:
        raise InputError(f"{path} cannot be read ({error})") from error
    holds = [(start, end, gesture) for start, end, gesture in runs(label) if gesture > 0]
    middles = [(end + start) // 2 for (_, end, _), (start, _, _) in pairwise(holds)]
    takes: dict[int, list[Recording]] = {}
    for (*_, gesture), ends in zip(holds, pairwise([0, *middles, len(label)]), strict=False):
        takes.setdefault(gesture, []).append(cut(whole, slice(*ends)))
    if min(map(len, takes.values()), default=0) <= _CLINIC_TEST_TAKES:
        raise InputError(f"{path} needs over {_CLINIC_TEST_TAKES} takes of each gesture")
    return takes


def effort(clone: Path) -> Iterator[Wearing]:
    """The first wearing is the ramps, and the second the holds at a share of full effort."""
    for person, folder in numbered(clone, "S*"):
        *ramps, last = (_effort_takes(folder, None, repetition) for repetition in (1, 2, 3, 4))
        yield "effort", person, 1, {"fit": [take for own in ramps for take in own], "test": last}
        fit, test = (
            [take for percent in _EFFORT_PERCENTS for take in _effort_takes(folder, percent, n)]
            for n in (1, 2)
        )
        yield "effort", person, 2, {"fit": fit, "test": test}


def _effort_takes(folder: Path, percent: int | None, repetition: int) -> list[Recording]:
    """One of each gesture: ramps, if no percent is given. Rest takes no effort."""
    takes, kind = [], "Ramp" if percent is None else f"{percent}P"
    for gesture in range(len(_EFFORT_GESTURES)):
        name = f"{folder.name}_{kind}_C{gesture + 1}_R{repetition}.csv"
        numbers = read_numbers(folder / name, range(8))
        signal = Signal(nearest_counts(1000 * (numbers - numbers.mean(axis=0))), 1000, "ring")
        values = {}
        if percent is not None:
            values["effort"] = np.full(len(numbers), percent if gesture else 0, np.int16)
        takes.append(Recording(signal, np.full(len(numbers), gesture), _EFFORT_GESTURES, values))
    return takes
