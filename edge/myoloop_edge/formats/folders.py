"""Data sets that keep each take in a file of its own, and the label in the file's name."""

import json
import logging
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from myoloop_edge.formats.dialect import open_text, readable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.listing import check_one_person, is_person, natural, some
from myoloop_edge.formats.matlab import read_matlab
from myoloop_edge.formats.tables import read_take
from myoloop_edge.formats.text import TextTable
from myoloop_edge.formats.vendors import MYO_RATE_HZ
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

GESTURES_3DC = (
    *("rest", "radial", "flexion", "ulnar", "extension", "supination", "pronation"),
    *("power", "open", "chuck", "pinch"),
)
GESTURES_KANOGA = (
    "rest",
    "flexion",
    "extension",
    "radial",
    "ulnar",
    "pronation",
    "supination",
    "close",
)

log = logging.getLogger("myoloop")


@dataclass(frozen=True)
class _Take:
    path: Path
    layout: str
    numbers: dict[str, int]


def _libemg(take: _Take, draft: Draft) -> None:
    names = _libemg_names(take.path.parent, draft.overrides.encoding)
    for _, name in sorted(names.items()):
        draft.code(name)
    read_take(TextTable(take.path, draft.overrides), draft)
    draft.label_take(names.get(take.numbers["gesture"], str(take.numbers["gesture"])))


def _libemg_names(folder: Path, encoding: str | None) -> dict[int, str]:
    for path in (folder / "collection_details.json", folder / "metadata.json"):
        if path.is_file():
            try:
                with open_text(path, encoding) as file:
                    facts = json.loads(readable(file.read(1 << 24)))
                if "class_map" in facts:
                    return {int(index): str(name) for index, name in facts["class_map"].items()}
                takes = [entry for entry in facts.values() if isinstance(entry, dict)]
                return {int(take["class_idx"]): str(take["class_name"]) for take in takes}
            except (ValueError, TypeError, LookupError, AttributeError, RecursionError) as error:
                raise InputError(f"{path.name} does not name the classes ({error})") from error
    return {}


def _3dc_name(number: int, draft: Draft) -> str:
    draft.rate_hz, draft.layout = 1000.0, "ring"
    for name in GESTURES_3DC:
        draft.code(name)
    return GESTURES_3DC[number] if 0 <= number < len(GESTURES_3DC) else str(number)


def _3dc(take: _Take, draft: Draft) -> None:
    name = _3dc_name(take.numbers["gesture"], draft)
    session = take.path.resolve().parent.parent.name
    if take.numbers["repetition"] == 1 and re.fullmatch("training[0-9]+", session, re.I):
        if take.numbers["gesture"] == 0:
            log.warning("%s: cycle 1 is maximal effort, and is left unlabelled", session)
        name = ""
    read_take(TextTable(take.path, draft.overrides), draft)
    draft.label_take(name)


def _3dc_evaluation(take: _Take, draft: Draft) -> None:
    """A sample has the gesture that was last asked for before it."""
    before = draft.rows
    read_take(TextTable(take.path, draft.overrides), draft)
    count = draft.rows - before
    stamps = _beside(take.path, "3dc_EMG_Timestamp_gesture.txt")
    cues, asked = _beside(take.path, "timestamps.txt"), _beside(take.path, "gesture_asked.txt")
    times = _each_line(stamps, _moment)
    if len(times) < count:
        raise InputError(f"{stamps.name} has {len(times)} times for {count} samples")
    cued, numbers = _each_line(cues, _moment), _each_line(asked, float)
    _3dc_name(0, draft)
    codes = [draft.code(_3dc_name(int(number), draft)) for number in numbers[: len(cued)]]
    lookup = np.array([draft.code(""), *codes], dtype=np.int8)
    draft.label(lookup[cued[: len(codes)].searchsorted(times[len(times) - count :])])


def _beside(samples: Path, name: str) -> Path:
    """The samples sit in the evaluation's folder, or in an EMG folder within it."""
    for folder in samples.resolve().parents[:2]:
        if (folder / name).exists():
            return folder / name
    return samples.with_name(name)


def _moment(text: str) -> float:
    return (
        datetime.fromisoformat(text).replace(tzinfo=None) - datetime(2000, 1, 1)
    ).total_seconds()


def _each_line(path: Path, parse: Callable[[str], float]) -> Array:
    with open_text(path) as file:
        try:
            values = np.fromiter(map(parse, filter(None, map(str.strip, file))), float)
        except ValueError as error:
            raise InputError(f"{path.name}: {error}") from error
    if not np.isfinite(values).all():
        raise InputError(f"{path.name} has a value that is no number")
    return values


def _kanoga(take: _Take, draft: Draft) -> None:
    draft.rate_hz, draft.layout, draft.unit = MYO_RATE_HZ, "ring", "myo"
    read_take(TextTable(take.path, draft.overrides), draft)
    motion = take.numbers["gesture"]
    draft.label_take(dict(enumerate(GESTURES_KANOGA, 1)).get(motion, str(motion)))


def _matlab(take: _Take, draft: Draft) -> None:
    read_matlab(take.path, draft, take.numbers["gesture"])


# In the file names, G is the gesture, R the repetition, P the person and N any number.
_LAYOUTS: dict[str, tuple[tuple[str, ...], Callable[[_Take, Draft], None]]] = {
    "LibEMG": ((r"c_G_r_R(_emg)?\.csv", r"r_R_c_G(_emg)?\.csv"), _libemg),
    "3DC": ((r"3dc_emg_gesture_R_G\.txt",), _3dc),
    "3DC evaluation": ((r"3dc_emg_gesture\.txt",), _3dc_evaluation),
    "Kanoga": ((r"dNmGtR\.csv",), _kanoga),
    "CapgMyo": ((r"P[-_]G[-_]R\.mat",), _matlab),
    "CSL-HDEMG": ((r"gestG\.mat",), _matlab),
}
_FIELDS = {"G": "gesture", "R": "repetition", "P": "person", "N": "day"}


def as_take(path: Path) -> _Take | None:
    for layout, (forms, _) in _LAYOUTS.items():
        for form in forms:
            pattern = re.sub(
                "[GRPN]", lambda letter: f"(?P<{_FIELDS[letter[0]]}>[0-9]{{1,6}})", form
            )
            if match := re.fullmatch(pattern, path.name.lower()):
                return _Take(path, layout, {k: int(v) for k, v in match.groupdict().items()})
    return None


def find_takes(paths: Sequence[Path]) -> list[_Take]:
    return [take for take in map(as_take, paths) if take and take.path.is_file()]


def read_takes(path: Path, takes: list[_Take], draft: Draft) -> None:
    """Join the takes of one person below a folder, or read a single one."""
    if len(kinds := sorted({take.layout.split()[0] for take in takes})) > 1:
        raise InputError(f"it mixes {' and '.join(kinds)} files; name a folder with one kind")
    check_one_person(_person(take, path) for take in takes)
    takes.sort(key=_order)
    folders = [*dict.fromkeys(str(take.path.parent.relative_to(path.parent)) for take in takes)]
    if len(folders) > 1:
        log.warning("joining %s; name one folder to keep wearings apart", some(folders))
    for take in takes:
        if len(takes) > 1 and not take.path.stat().st_size:
            log.warning("%s is empty, and is left out", take.path)
            continue
        with _naming(take.path, path):
            _LAYOUTS[take.layout][1](take, draft)


@contextmanager
def _naming(file: Path, folder: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if file == folder:
            raise
        raise InputError(f"{file.relative_to(folder)}: {error}") from error


def _person(take: _Take, root: Path) -> str:
    named = filter(is_person, take.path.relative_to(root).parts[:-1])
    return "/".join(named) or f"subject {take.numbers.get('person', '')}"


def _order(take: _Take) -> tuple[object, ...]:
    folder = natural(take.path.parent)
    return folder, *(take.numbers.get(key, 0) for key in ("day", "repetition", "gesture"))
