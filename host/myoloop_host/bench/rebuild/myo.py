"""The sets of held gestures that were recorded with a Myo."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording
from myoloop_edge.formats import read
from myoloop_edge.formats.folders import GESTURES_KANOGA
from myoloop_edge.formats.vendors import MYO_RATE_HZ
from myoloop_host.bench.rebuild.takes import Wearing, cut, in_counts, numbered, read_cycles

_SHIFT_GESTURES = ("close", "open", "rest", "extension", "flexion")
_REDON_GESTURES = (*GESTURES_KANOGA[:-1], "fist")
# Our names, and those in the authors' file names.
_TURNS_MOVEMENTS = {
    "eversion": "eversion",
    "fist": "fist",
    "open": "open_hand",
    "pinch_index": "pinch_forefinger",
    "pinch_middle": "pinch_middlefinger",
    "two": "two",
    "varus": "varus",
}
_TURNS_POSITIONS = 11
# In samples. Between these two the hand may be on its way.
_TURNS_REST_ENDS, _TURNS_HOLD_STARTS = 350, 700


def shift(clone: Path) -> Iterator[Wearing]:
    def takes(folders: Sequence[Path], cycles: Sequence[int]) -> list[Recording]:
        name = "R_{cycle}_C_{gesture}.csv"
        parts = (
            read_cycles(folder, name, cycles, _SHIFT_GESTURES, MYO_RATE_HZ) for folder in folders
        )
        return [take for part in parts for take in part]

    for person, folder in numbered(clone, "ElectrodeShift/subject*"):
        first, later = [folder / "training"], [folder / f"trial_{n}" for n in (1, 2, 3, 4)]
        yield "shift", person, 1, {"fit": takes(first, range(4)), "test": takes(first, [4])}
        yield (
            "shift",
            person,
            2,
            {"fit": takes(later[:2], (0, 1)), "test": takes(later[2:], (0, 1))},
        )


def redon(clone: Path) -> Iterator[Wearing]:
    """The people who have three whole wearings, numbered in the order of their ids."""

    def files(first: Path, wearing: int) -> list[Path]:
        folder = first.with_name(f"{first.name[:-1]}{wearing}")
        return [folder / f"{n}.txt" for n in range(len(_REDON_GESTURES))]

    firsts = sorted(clone.glob("_readings_right_hand/*-1"))
    whole = [
        wearing
        for wearing in firsts
        if all(f.is_file() for n in (1, 2, 3) for f in files(wearing, n))
    ]
    for person, first in enumerate(whole):
        for wearing in (1, 2, 3):
            parts: dict[str, Any] = {"fit": [], "test": []}
            for path in files(first, wearing):
                take = read(path, rate_hz=MYO_RATE_HZ, label_column="9")
                names = dict(zip("01234567", _REDON_GESTURES, strict=True))
                take = replace(
                    take, gestures=tuple(names.get(gesture, gesture) for gesture in take.gestures)
                )
                take, half = in_counts(take, _REDON_GESTURES, None), len(take.signal.emg) // 2
                parts["fit"].append(cut(take, slice(half)))
                parts["test"].append(cut(take, slice(half, None)))
            yield "redon", person, wearing, parts


def month(clone: Path) -> Iterator[Wearing]:
    for person, folder in numbered(clone, "data/sub*"):
        for day, files in numbered(folder, "day*"):
            name = f"D{day}M{{motion}}T{{cycle}}.csv"
            fit, test = (
                read_cycles(files, name, trials, GESTURES_KANOGA, MYO_RATE_HZ)
                for trials in ((1, 2, 3), (4,))
            )
            yield "month", person, day, {"fit": fit, "test": test}


def turns(clone: Path) -> Iterator[Wearing]:
    """The first session of each person whose archive is unpacked and has every position."""
    for person, folder in numbered(clone, "h*"):
        session = folder / "0"
        if not any(session.glob(f"emg_p{_TURNS_POSITIONS - 1}_*.csv")):
            continue
        for position in range(_TURNS_POSITIONS):
            first, second, third = (_turns_takes(session, position, n) for n in range(3))
            yield "turns", person, position + 1, {"fit": first + second, "test": third}


def _turns_takes(session: Path, position: int, repetition: int) -> list[Recording]:
    takes = []
    for gesture, movement in enumerate(_TURNS_MOVEMENTS.values(), 1):
        path = session / f"emg_p{position}_r{repetition}_{movement}.csv"
        take = read(path, rate_hz=MYO_RATE_HZ, label_column="none")
        label = np.full(len(take.signal.emg), gesture)
        label[:_TURNS_REST_ENDS] = 0
        label[_TURNS_REST_ENDS:_TURNS_HOLD_STARTS] = UNLABELLED
        takes.append(replace(in_counts(take, ("rest", *_TURNS_MOVEMENTS), gesture), label=label))
    return takes
