"""Makes the benchmark's folders from clones of the public repositories, which are only read."""

import logging
import re
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.formats import read
from myoloop_edge.formats.folders import GESTURES_3DC, GESTURES_KANOGA
from myoloop_edge.formats.vendors import MYO_RATE_HZ
from myoloop_edge.inference.labels import sample_labels
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import DAMAGE

_SHIFT_GESTURES = ("close", "open", "rest", "extension", "flexion")
_REDON_GESTURES = (*GESTURES_KANOGA[:-1], "fist")
_GRID_GESTURES = ("rest", "fist", "raise", "lower", "open")
_REDUCED_3DC = ("rest", "radial", "flexion", "ulnar", "extension", "power", "open")
_GRID_HOLD = 3000

# A set, a person, a wearing, and the takes of each of its parts: fit, test and perhaps use.
_Wearing = tuple[str, int, int, dict[str, Sequence[Recording]]]

log = logging.getLogger("myoloop")


def _numbered(folder: Path, pattern: str) -> list[tuple[int, Path]]:
    """Whatever matches, in order of the last number in its name."""
    numbers = ((re.findall("[0-9]+", path.stem), path) for path in folder.glob(pattern))
    return sorted((int(found[-1]), path) for found, path in numbers if found)


def _in_counts(recording: Recording, gestures: tuple[str, ...], gesture: int | None) -> Recording:
    signal = recording.signal.rescaled(1.0)
    if gesture is None:
        label = sample_labels(recording, gestures, "a take")
    else:
        label = np.full(len(signal.emg), gesture)
    return Recording(Signal(signal.emg, signal.rate_hz, "ring"), label, gestures)


def _cycles(
    folder: Path, name: str, cycles: Sequence[int], gestures: tuple[str, ...], rate_hz: float
) -> list[Recording]:
    """`name` has a field for the cycle, one for the gesture's index, and one for that plus 1."""
    return [
        _in_counts(read(folder / file, rate_hz=rate_hz, label_column="none"), gestures, n)
        for cycle in cycles
        for n in range(len(gestures))
        for file in [name.format(cycle=cycle, gesture=n, motion=n + 1)]
    ]


def _shift(clone: Path) -> Iterator[_Wearing]:
    def takes(folders: Sequence[Path], cycles: Sequence[int]) -> list[Recording]:
        name = "R_{cycle}_C_{gesture}.csv"
        parts = (_cycles(one, name, cycles, _SHIFT_GESTURES, MYO_RATE_HZ) for one in folders)
        return [take for part in parts for take in part]

    for person, folder in _numbered(clone, "ElectrodeShift/subject*"):
        first, later = [folder / "training"], [folder / f"trial_{n}" for n in (1, 2, 3, 4)]
        yield "shift", person, 1, {"fit": takes(first, range(4)), "test": takes(first, [4])}
        yield (
            "shift",
            person,
            2,
            {"fit": takes(later[:2], (0, 1)), "test": takes(later[2:], (0, 1))},
        )


def _redon(clone: Path) -> Iterator[_Wearing]:
    """The people who have three whole wearings, numbered in the order of their ids."""

    def files(first: Path, wearing: int) -> list[Path]:
        folder = first.with_name(f"{first.name[:-1]}{wearing}")
        return [folder / f"{n}.txt" for n in range(len(_REDON_GESTURES))]

    firsts = sorted(clone.glob("_readings_right_hand/*-1"))
    whole = [one for one in firsts if all(f.is_file() for n in (1, 2, 3) for f in files(one, n))]
    for person, first in enumerate(whole):
        for wearing in (1, 2, 3):
            parts: dict[str, Any] = {"fit": [], "test": []}
            for path in files(first, wearing):
                take = read(path, rate_hz=MYO_RATE_HZ, label_column="9")
                names = dict(zip("01234567", _REDON_GESTURES, strict=True))
                take = replace(take, gestures=tuple(names.get(one, one) for one in take.gestures))
                take, half = _in_counts(take, _REDON_GESTURES, None), len(take.signal.emg) // 2
                parts["fit"].append(_cut(take, slice(half)))
                parts["test"].append(_cut(take, slice(half, None)))
            yield "redon", person, wearing, parts


def _cut(take: Recording, rows: slice) -> Recording:
    assert take.label is not None
    return replace(
        take, signal=replace(take.signal, emg=take.signal.emg[rows]), label=take.label[rows]
    )


def _month(clone: Path) -> Iterator[_Wearing]:
    for person, folder in _numbered(clone, "data/sub*"):
        for day, files in _numbered(folder, "day*"):
            name = f"D{day}M{{motion}}T{{cycle}}.csv"
            fit, test = (
                _cycles(files, name, trials, GESTURES_KANOGA, MYO_RATE_HZ)
                for trials in ((1, 2, 3), (4,))
            )
            yield "month", person, day, {"fit": fit, "test": test}


def _3dc_cycles(folder: Path, cycles: Sequence[int]) -> list[Recording]:
    name = "3dc_EMG_gesture_{cycle}_{gesture}.txt"
    return _cycles(folder / "EMG", name, cycles, GESTURES_3DC, 1000)


def _3dc(clone: Path) -> Iterator[_Wearing]:
    for person, folder in _numbered(clone, "**/Participant*"):
        for wearing, files in enumerate((folder / "train", folder / "test"), 1):
            fit, test = _3dc_cycles(files, (0, 1, 2)), _3dc_cycles(files, (3,))
            yield "3dc", person, wearing, {"fit": fit, "test": test}


def _long_term(clone: Path) -> Iterator[_Wearing]:
    """Four sets, for the tables of Côté-Allard et al. (2020). Cycle 1 is maximal effort."""

    def reduced(takes: Sequence[Recording]) -> list[Recording]:
        named = zip(takes, GESTURES_3DC * 2, strict=False)
        return [
            _in_counts(take, _REDUCED_3DC, _REDUCED_3DC.index(name))
            for take, name in named
            if name in _REDUCED_3DC
        ]

    for person, folder in _numbered(clone, "**/Participant*"):
        evaluations = [path for _, path in _numbered(folder, "Evaluation*")]
        for index, (_, training) in enumerate(_numbered(folder, "Training*")):
            if not any(training.glob("EMG/*.txt")):
                continue
            fit, test = _3dc_cycles(training, (0, 2)), _3dc_cycles(training, (3,))
            yield "long-term-7", person, index + 1, {"fit": reduced(fit), "test": reduced(test)}
            yield "long-term-11", person, index + 1, {"fit": fit, "test": test}
            pair = evaluations[2 * index : 2 * index + 2]
            if sum(any(one.glob("**/3dc_EMG_gesture.txt")) for one in pair) < 2:
                log.warning("%s lacks its two evaluations, and has no dynamic wearing", training)
                continue
            use, test = ([_in_counts(read(one), GESTURES_3DC, None)] for one in pair)
            yield "long-term-dynamic", person, index + 1, {"fit": fit, "test": test}
            yield "long-term-use", person, index + 1, {"fit": fit, "test": test, "use": use}


def _grid(clone: Path) -> Iterator[_Wearing]:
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


SOURCES: dict[str, tuple[str, Callable[[Path], Iterator[_Wearing]]]] = {
    "shift": ("LibEMG/CIILData", _shift),
    "redon": ("aljazfrancic/myo-readings-dataset", _redon),
    "month": ("Suguru55/Wearable_Sensor_Long-term_sEMG_Dataset", _month),
    "3dc": ("LibEMG/3DCDataset", _3dc),
    "grid": ("a-moin/flexemg", _grid),
    "long-term": ("the Long-term 3DC dataset", _long_term),
}


def rebuild(name: str, clone: Path, data: Path) -> list[Path]:
    """Write new sets in `data`, all or none, and return their folders."""
    origin, wearings = SOURCES[name]
    data.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".rebuilding-", dir=data) as scratch:
        for set_name, person, wearing, parts in wearings(clone):
            if (data / set_name).exists():
                raise InputError(f"{data / set_name} exists already")
            folder = Path(scratch, set_name, f"s{person:02}")
            folder.mkdir(parents=True, exist_ok=True)
            for part, takes in parts.items():
                file = f"{wearing:02}-{part}.npz"
                _shuffled(takes, f"{person}/{file}").save(folder / file)
        made = [one.rename(data / one.name) for one in sorted(Path(scratch).iterdir())]
    if not made:
        raise InputError(f"{clone} is not a copy of {origin}")
    return made


def _shuffled(takes: Sequence[Recording], seed: str) -> Recording:
    """End to end in random order, so that the order says nothing about the gestures."""
    if len({take.signal.channels for take in takes}) > 1:
        raise InputError(f"the takes of person {seed} differ in their number of channels")
    order = np.random.default_rng(zlib.crc32(seed.encode())).permutation(len(takes))
    emg = np.concatenate([takes[n].signal.emg for n in order])
    label = np.concatenate([np.asarray(takes[n].label) for n in order])
    return replace(takes[0], signal=replace(takes[0].signal, emg=emg), label=label)
