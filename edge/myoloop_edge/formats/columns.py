"""Which columns of a table are EMG, time and labels, by their names and by their contents."""

import logging
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from myoloop_edge.data.armband import MAX_RATE_HZ, MIN_RATE_HZ
from myoloop_edge.data.overrides import Overrides, pick_columns
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

# The first kind that has one of a name's words is the name's kind.
_KINDS = {
    "motion": "acc accel accelerometer gyro gyr gyroscope mag imu quat quaternion orientation",
    "other": "rep repetition rerepetition trial subject participant session marker trigger "
    "status battery annotations comment comments note notes unused",
    "label": "restimulus label labels gesture class stimulus target movement motion pose posture "
    "grasp activity category",
    "time": "time timestamp timestamps datetime date clock elapsed millis micros",
    "emg": "emg semg exg envelope",
    "index": "index idx unnamed counter",
    "channel": "ch chan channel electrode sensor",
    "measure": "angle angles force torque position load weight pressure temperature",
}
_ORDERLY = ("other", "label", "time", "index")
_ALONE = {
    "time": "t|ts|[xt] (s|ms|us)|s|secs?|seconds|ms|us|milliseconds|microseconds",
    "index": "(sample|frame|packet|row|seq|sequence|sub frame)s?( (no|nr|number|id|count))?|id|no",
}
_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "millis": 1e-3, "us": 1e-6}
_SECONDS |= {"milliseconds": 1e-3, "micros": 1e-6, "microseconds": 1e-6, "ns": 1e-9}
_UNITS = {"v": "V", "volt": "V", "volts": "V", "mv": "mV", "millivolts": "mV"}
_UNITS |= {"uv": "uV", "microvolts": "uV"}
_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?([.,][0-9]+)?")
_DATE = re.compile(r"[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4}")
STEPWISE_SHARE = 0.1
"""A label changes on fewer of the rows than this."""

log = logging.getLogger("myoloop")


@dataclass
class Columns:
    channels: list[int]
    label: int | None = None
    time: int | None = None
    doubtful: list[int] = field(default_factory=list)
    """Stepwise at the start: the whole file shows whether they are labels."""
    settled: bool = False
    """Whether the channels are known by name, so that no doubtful column can be one."""


def words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", name).casefold().replace("μ", "u")
    return re.findall(r"[^\W\d_]+", spaced)


def kind_of(name: str) -> str:
    found = words(name)
    if {"emg", "semg"} & set(found) and ":" in name:  # A muscle's name may hold any word.
        found = words(name.rpartition(":")[2]) or found
    kinds = [kind for kind, known in _KINDS.items() if set(known.split()) & set(found)]
    if not re.search("[0-9]", name) or name.endswith(")"):
        kinds += [kind for kind, form in _ALONE.items() if re.fullmatch(form, " ".join(found))]
    return kinds[0] if kinds else ""


def unit_of(names: Sequence[str]) -> str:
    """The unit that these names share, if they state one."""
    units = {"myo" if one.endswith("[myo]") else _UNITS.get(["", *words(one)][-1]) for one in names}
    if len(units - {None}) > 1:
        raise InputError("the channels are in different units; choose some with --columns")
    return (units.pop() or "") if len(units) == 1 else ""


def find_columns(
    names: Sequence[str],
    sample: Sequence[Sequence[str]],
    number: Callable[[str], float],
    overrides: Overrides,
) -> Columns:
    kinds = [kind_of(name) for name in names]
    cells_of = list(zip(*sample, strict=True))
    values = np.array([[number(cell) for cell in cells] for cells in cells_of])
    belied = (_swings(values[n]) for n, kind in enumerate(kinds) if kind in _ORDERLY)
    if not {"emg", "channel"} & set(kinds) and any(belied):
        kinds = [""] * len(kinds)  # A title that happens to have a word for each column.
    for index, cells in enumerate(cells_of):
        if not any(cells) and kinds[index] != "label":
            if kinds[index] in ("emg", "channel") and not overrides.columns:
                log.warning("column %d, %s, starts empty and is left out", index + 1, names[index])
            kinds[index] = "other"
        elif not kinds[index]:
            kinds[index] = _kind_by_content(cells, values[index])
    # Labels that change often still stand out beside raw signal, which is negative half the time.
    last = values[-1]
    few = len(last) >= 30 and last.min() in (0, 1) and set(last) <= set(range(len(last) // 5))
    if few and not kinds[-1] and last.max() < 30 and np.any(values[:-1] < 0):
        kinds[-1] = "words"
    # A ramp among the channels, or with none beside it, is a drifting channel and not a clock.
    plain = [index for index, kind in enumerate(kinds) if kind in ("emg", "channel", "")]
    for index in range(plain[0], plain[-1]) if plain else range(len(kinds)):
        kinds[index] = "" if kinds[index] == "rising" else kinds[index]

    def having(*wanted: str) -> list[int]:
        return [index for index, kind in enumerate(kinds) if kind in wanted]

    label = _label(names, having("label"), having("words"), overrides)
    if label is not None:
        kinds[label] = "label"
    channels = having("emg") or having("channel", "", "stepwise") or having("measure")
    signals = having("emg") or having("channel", "")
    outer = [n for n in having("stepwise") if signals and not signals[0] < n < signals[-1]]
    if overrides.columns:
        channels = pick_columns(overrides.columns, names)
        if label in channels:
            raise InputError(f"column {label + 1} holds labels; leave it out of --columns")
        outer = [index for index in outer if index not in channels and label is None]
    elif overrides.label_column == "none":
        outer = []
    if not channels:
        raise InputError("no column looks like EMG; name them with --columns")
    times = [index for index in having("time") + having("rising") if index not in channels]
    ticking = (n for n in times if rate_of(names[n], [row[n] for row in sample], number))
    channels, settled = [n for n in channels if n not in outer], overrides.columns or having("emg")
    return Columns(channels, label, next(ticking, None), outer, bool(settled))


def warn_of_odd_channels(names: Sequence[str]) -> None:
    """These were taken for the channels, in this order, and the user has not said so."""
    stems = Counter(" ".join(words(name)) for name in names)
    stem, count = stems.most_common(1)[0]
    if count < 2 or not stem or 2 * count <= len(names):
        return
    if odd := [name for name in names if " ".join(words(name)) != stem and kind_of(name) != "emg"]:
        log.warning("also taking %s as EMG; --columns chooses others", ", ".join(map(repr, odd)))
    numbers = [[*map(int, re.findall("[0-9]{1,9}", name))] for name in names]
    if len(stems) == 1 and numbers != sorted(numbers):
        log.warning(
            "taking the channels in the file's order, %s; --columns gives another", ",".join(names)
        )


def _label(
    names: Sequence[str], named: list[int], worded: list[int], overrides: Overrides
) -> int | None:
    if overrides.label_column == "none":
        return None
    if overrides.label_column:
        picked = pick_columns(overrides.label_column, names, "--label-column")
        if len(picked) > 1:
            raise InputError("--label-column takes one column")
        return picked[0]
    for best in ("restimulus", "name"):
        named = [index for index in named if best in words(names[index])] or named
    if len(found := named or worded) > 1:
        raise ambiguous_labels(found)
    return found[0] if found else None


def ambiguous_labels(columns: Sequence[int]) -> InputError:
    listed = " and ".join(str(index + 1) for index in columns)
    return InputError(f"columns {listed} could each be the labels; choose with --label-column")


def _swings(values: Array) -> bool:
    steps = np.diff(values)
    both_ways = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0)) > len(values) / 4
    return bool(both_ways and len(set(values.tolist())) > 20 and np.nanmin(values) < -1)


def _kind_by_content(cells: Sequence[str], values: Array) -> str:
    filled = [cell for cell in cells if cell]
    if _CLOCK.search(filled[0]) or _DATE.match(filled[0]):
        return "time"
    if 2 * np.count_nonzero(~np.isnan(values)) < len(filled):
        return "words" if 2 * len(filled) > len(cells) else "other"
    steps = np.diff(values[np.isfinite(values)])
    if len(steps) < 4:
        return ""
    if np.mean(steps == 1) > 0.9:
        return "rising" if values[0] > 1e6 else "index"
    if np.mean(steps != 0) <= STEPWISE_SHARE and np.all(steps == np.rint(steps)):
        return "rising" if values[0] > 1e6 and steps.any() else "stepwise"
    return "rising" if np.mean(steps < 0) < 0.01 and steps.any() else ""


def seconds_of(cell: str, number: Callable[[str], float]) -> float:
    """A time stamp as a number; in seconds if it is a time of day."""
    clock = _CLOCK.search(cell)
    if not clock:
        return number(cell)
    try:
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        parts = [int(part) for part in clock.groups()[:3] if part]
        fraction = float((clock[4] or "0").replace(",", "."))
        return float(sum(part * 60**power for power, part in enumerate(parts[::-1])) + fraction)


def rate_of(
    name: str, cells: Sequence[str], number: Callable[[str], float]
) -> tuple[float, float] | None:
    """The rate that time stamps show through bursts and pauses, and their unit in seconds."""
    times = np.array([seconds_of(cell, number) for cell in cells])
    rows = np.flatnonzero(np.diff(times) > 0) + 1
    if len(rows) < 2:
        return None
    apart = max(1, len(rows) // 4)
    early, late = rows[:-apart], rows[apart:]
    step = float(np.median((times[late] - times[early]) / (late - early)))
    if not step > 0:
        return None
    stated = [_SECONDS[word] for word in words(name) if word in _SECONDS]
    if _CLOCK.search(cells[0]):
        stated = [1.0]
    # The supported rates span less than a factor of 1000, so at most one unit fits.
    units = [one for one in (1, 1e-3, 1e-6, 1e-9) if MIN_RATE_HZ <= 1 / step / one <= MAX_RATE_HZ]
    if not stated and (not units or (times[0] < 1e3 and (step == 1 or 0.025 < step < 0.25))):
        return None  # Samples counted, or seconds at too low a rate, would pass for milliseconds.
    unit = (stated or units)[0]
    return _rounded(1 / step / unit, times[rows] / step - rows, len(times)), unit


def _rounded(rate_hz: float, lateness: Array, rows: int) -> float:
    """No more digits than the stamps' jitter, in samples, can vouch for."""
    doubt = min(0.01, 8 * float(np.median(np.abs(np.diff(lateness)))) / rows) + 1e-6
    candidates = [float(f"{rate_hz:.{digits}g}") for digits in range(1, 9)]
    candidates.insert(2, 2.0 ** round(np.log2(rate_hz)))
    return next(one for one in candidates if abs(one / rate_hz - 1) <= doubt)
