"""One calibration of one wearer, as a folder. Each change is on disk before it is shown."""

import hashlib
import logging
import re
import time
import unicodedata
import zipfile
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, ValidationError

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.inference.decisions import MAX_GATE
from myoloop_edge.live.takes import Take, join_takes
from myoloop_edge.sources.base import Stream
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import atomic_write, open_zip
from myoloop_edge.util.npz import read_member, write_member
from myoloop_host.studio.choices import Checked, Choices, Slot, in_one_line
from myoloop_host.studio.game import Score

_NOTES = "studio.json"
_MAX_NOTES_BYTES = 1 << 20
_YEAR_3000_S = 32_503_680_000

Wearer = Annotated[str, Field(max_length=60, pattern=r"^\P{Cc}*$")]
Gate = Annotated[float, Field(ge=0, le=MAX_GATE)]

log = logging.getLogger("myoloop")


class Notes(Checked):
    """All that a calibration's folder holds, apart from signal and models."""

    format_version: Literal[1] = 1
    wearer: Wearer = ""
    left_arm: bool = False
    started: Annotated[float, Field(ge=0, le=_YEAR_3000_S)]
    """Unix seconds."""
    stream: Stream | None = None
    """What the takes were recorded from, with its rate."""
    simulated: bool = False
    """Whether the takes are the simulated wearer's, which must never pass for a person's."""
    choices: Choices = Choices()
    gate: Gate = 1.0
    revision: int = 0
    """Counts the changes that call for a new model."""
    saved: tuple[int, float] | None = None
    """The revision and the gate of the saved model and bundle."""
    scores: tuple[Score, ...] = ()


class Calibration:
    """It gets its folder with the first signal, so a visit that records nothing leaves nothing.

    Takes of a gesture that is no longer chosen stay on disk, and return when it is chosen again.
    """

    def __init__(self, data: Path, notes: Notes, folder: Path | None = None) -> None:
        self.notes, self.folder, self._data = notes, folder, data
        self.reopened = folder is not None
        self.takes: dict[Slot, Take] = {}
        self.activity: Signal | None = None
        self._read_takes()
        if folder and self.activity_path.exists():
            try:
                self.activity = Signal.load(self.activity_path)
            except InputError as error:
                log.warning("%s; record the activity again", error)

    @property
    def activity_path(self) -> Path:
        return self.path("activity.npz")

    @property
    def missing(self) -> list[Slot]:
        return [slot for slot in self.notes.choices.slots if slot not in self.takes]

    def path(self, name: str) -> Path:
        assert self.folder
        return self.folder / name

    def note(self, **changes: Any) -> None:
        notes = self.notes.model_copy(update=changes)
        if self.folder:
            with atomic_write(self.path(_NOTES)) as file:
                file.write(notes.model_dump_json(indent=1).encode())
        self.notes = notes

    def choose(self, choices: Choices) -> None:
        before = self.notes.choices
        if (choices.slots, choices.brief, choices.wake) != (
            before.slots,
            before.brief,
            before.wake,
        ):
            self._revise(choices=choices)
            self._read_takes()
        else:
            self.note(choices=choices)

    def keep_take(self, slot: Slot, take: Take, stream: Stream) -> None:
        """An earlier take in this slot is replaced only once the new one is whole."""
        self._revise_signal(stream)
        with atomic_write(self._take_path(slot)) as file, zipfile.ZipFile(file, "w") as archive:
            write_member(archive, "values", np.ascontiguousarray(take.values))
            write_member(archive, "span", np.array([take.start, take.end]))
            write_member(archive, "doubt", np.array([take.doubt]))
        self.takes[slot] = take

    def keep_activity(self, activity: Recording, stream: Stream) -> None:
        self._revise_signal(stream)
        activity.save(self.activity_path)
        self.activity = activity.signal

    def drop_activity(self) -> None:
        if self.activity:
            self._revise()
            self.activity_path.unlink(missing_ok=True)
            self.activity = None

    def recording(self) -> Recording:
        """The takes in the order of their prompts, as `myoloop record` joins them."""
        stream = self.notes.stream
        if self.missing or not (stream and stream.rate_hz):
            raise InputError(f"{len(self.missing)} takes are still to be recorded")
        takes = (self.takes[slot] for slot in self.notes.choices.slots)
        if (recording := join_takes(takes, stream, stream.rate_hz)) is None:
            raise InputError("no take shows its gesture")
        return recording

    def _revise(self, **changes: Any) -> None:
        """Comes before the files change, so that a crash cannot leave a stale model current."""
        self.note(revision=self.notes.revision + 1, **changes)

    def _revise_signal(self, stream: Stream) -> None:
        self.folder = self.folder or _new_folder(self._data, self.notes)
        self._revise(stream=stream)

    def _take_path(self, slot: Slot) -> Path:
        gesture, repetition = slot
        digest = hashlib.sha256(gesture.encode()).hexdigest()[:8]
        kind = "brief" if self.notes.choices.brief else "held"
        return self.path("takes") / f"{kind}-{_plain(gesture)}-{digest}-{repetition + 1}.take"

    def _read_takes(self) -> None:
        takes = {}
        for slot in self.notes.choices.slots if self.folder else ():
            if self.notes.stream and (path := self._take_path(slot)).exists():
                try:
                    takes[slot] = _read_take(path, slot[0], self.notes.stream.channels)
                except InputError as error:
                    log.warning("%s; record that take again", error)
        self.takes = takes


def find_calibrations(data: Path) -> dict[Path, Notes]:
    """By folder, the newest first. One that cannot be read is named in a warning."""
    found = {}
    for path in data.glob(f"*/{_NOTES}"):
        try:
            with path.open("rb") as file:
                found[path.parent] = Notes.model_validate_json(file.read(_MAX_NOTES_BYTES))
        except ValidationError as error:
            log.warning("%s is damaged or too new, and is left out (%s)", path, in_one_line(error))
        except OSError as error:
            log.warning("cannot read %s: %s", path, error.strerror)
    return dict(sorted(found.items(), key=lambda entry: -entry[1].started))


def _read_take(path: Path, gesture: str, channels: int) -> Take:
    with open_zip(path, "take") as archive:
        values, span, doubt = (read_member(archive, key) for key in ("values", "span", "doubt"))
        if values is None or span is None or doubt is None:
            raise InputError("the take is incomplete")
        is_signal = values.dtype.kind in "iuf" and values.shape[1:] == (channels,)
        is_span = span.dtype.kind == "i" and span.shape == (2,)
        if not (is_signal and is_span and 0 <= span[0] <= span[1] <= len(values) and doubt.size):
            raise InputError("the take does not fit its calibration")
    return Take(gesture, values, int(span[0]), int(span[1]), str(doubt.flat[0]))


def _new_folder(data: Path, notes: Notes) -> Path:
    day = time.strftime("%Y-%m-%d", time.localtime(notes.started))
    stem = f"{_plain(notes.wearer) or 'wearer'}-{day}"
    for number in count(1):
        folder = data / (stem if number == 1 else f"{stem}-{number}")
        with suppress(FileExistsError):
            folder.mkdir(mode=0o700)  # A wearer's signal is health data.
            (folder / "takes").mkdir()
            break
    return folder


def _plain(name: str) -> str:
    """What is safe of a name in any file system and shell. It may be nothing."""
    unaccented = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return "-".join(re.findall("[a-z0-9]+", unaccented.lower()))[:30]
