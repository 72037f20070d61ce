"""EDF, EDF+ and their 24-bit kin BDF, a few records at a time. Annotations become labels."""

import logging
import re
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np

from myoloop_edge.data.armband import UNITS
from myoloop_edge.data.overrides import Overrides, pick_columns
from myoloop_edge.formats.dialect import readable
from myoloop_edge.formats.draft import Draft, warn_if_refolding
from myoloop_edge.formats.vocabulary import kind_of, unit_of
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

BYTES_BY_MAGIC = {b"0       ": 2, b"\xffBIOSEMI": 3}
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANNOTATION = re.compile(rb"([-+][0-9]+\.?[0-9]*)(?:\x15([0-9]+\.?[0-9]*))?\x14([^\x00]*)\x00")

log = logging.getLogger("myoloop")


@dataclass(frozen=True)
class _Track:
    name: str
    unit: str
    gain: float
    shift: float
    samples: int
    """In each record."""
    start: int
    """Its first sample's place in the record."""

    def raw(self, records: Array) -> Array:
        return records[:, self.start : self.start + self.samples]

    def digital(self, records: Array) -> Array:
        """From records x samples x little-endian bytes to one signed value for each sample."""
        return from_octets(self.raw(records).reshape(-1, records.shape[2]))


def from_octets(octets: Array) -> Array:
    """From samples x up to four little-endian bytes to signed values."""
    wide = np.zeros((len(octets), 4), dtype=np.uint8)
    wide[:, -octets.shape[1] :] = octets
    values: Array = wide.view("<i4")[:, 0] >> 8 * (4 - octets.shape[1])
    return values


def read_edf(path: Path, draft: Draft) -> None:
    warn_if_refolding(draft.overrides)
    with path.open("rb") as file:
        head = file.read(256)
        try:
            stated, duration_s = int(head[236:244]), _number(head[244:252])
            tracks = _tracks(file, int(head[252:256]))
            if not duration_s > 0 or not tracks:
                raise ValueError("it has no signal")
        except (ValueError, ArithmeticError) as error:
            raise InputError(f"its EDF header is damaged ({error})") from error
        width, length = BYTES_BY_MAGIC[head[:8]], tracks[-1].start + tracks[-1].samples
        count = (path.stat().st_size - file.tell()) // (width * length)
        if count < stated:
            log.warning("%s is cut short: it has %d of its %d records", path, count, stated)
        count = min(count, stated) if stated > 0 else count
        emg, label = _choose(tracks, draft.overrides)
        gains = _calibrate(emg, draft)
        draft.rate_hz, draft.rate_basis = emg[0].samples / duration_s, "as the file states"
        draft.channel_names = [track.name for track in emg]
        notes = [track for track in tracks if track.name.endswith("Annotations")]
        starts_s: list[float] = []
        events: list[tuple[float, float, str]] = []
        at_once = max(1, (1 << 20) // length)
        for done in range(0, count, at_once):
            data = file.read(min(at_once, count - done) * width * length)
            records = np.frombuffer(data, np.uint8).reshape(-1, length, width)
            draft.add(np.column_stack([track.digital(records) for track in emg]) * gains)
            if label:
                values, inverse = np.unique(label.digital(records), return_inverse=True)
                numbers = np.rint(values * label.gain + label.shift)
                codes = np.array([draft.code(str(number)) for number in numbers.tolist()])
                rows = np.arange(len(records) * emg[0].samples)
                draft.label(codes[inverse][rows * label.samples // emg[0].samples])
            for track in notes:
                for record in track.raw(records):
                    found = _ANNOTATION.findall(record.tobytes())
                    starts_s += [
                        float(annotation[0]) for annotation in found[:1] if track is notes[0]
                    ]
                    events += [(float(a), float(b), _text(text)) for a, b, text in found if b]
    if head[192:197] in (b"EDF+D", b"BDF+D"):
        log.warning("%s has pauses; the pieces are joined end to end", path)
    if events and not label and len(starts_s) == count and draft.overrides.label_column != "none":
        _annotate(events, np.array(starts_s), emg[0].samples, duration_s, draft)


def _annotate(
    events: list[tuple[float, float, str]],
    starts_s: Array,
    samples: int,
    duration_s: float,
    draft: Draft,
) -> None:
    def row(time_s: float) -> int:
        record = max(0, int(starts_s.searchsorted(time_s, "right")) - 1)
        within = min(max(time_s - float(starts_s[record]), 0) / duration_s, 1)
        return round((record + within) * samples)

    codes = np.full(draft.rows, draft.code(""), dtype=np.int8)
    for onset_s, length_s, text in events:
        codes[row(onset_s) : row(onset_s + length_s)] = draft.code(text)
    draft.label(codes)


def _tracks(file: BinaryIO, count: int) -> list[_Track]:
    fields = [[file.read(width) for _ in range(count)] for width in _FIELD_WIDTHS]
    tracks, start = [], 0
    for name, _, unit, *bounds, _, samples, _ in zip(*fields, strict=True):
        low, high, digital_low, digital_high = map(_number, bounds)
        gain = (high - low) / (digital_high - digital_low)
        if int(samples) < 1 or not np.isfinite(gain):
            raise ValueError(f"{_text(name)} has no samples or no range")
        shift = low - gain * digital_low
        tracks.append(_Track(_text(name), _text(unit), gain, shift, int(samples), start))
        start += int(samples)
    return tracks


def _choose(tracks: list[_Track], overrides: Overrides) -> tuple[list[_Track], _Track | None]:
    """Signals called EMG or else the fastest ones, and the signal of labels if there is one."""
    names = [track.name for track in tracks]
    labels = [track for track in tracks if kind_of(track.name) == "label"]
    if overrides.label_column == "none":
        labels = []
    elif overrides.label_column:
        labels = [tracks[n] for n in pick_columns(overrides.label_column, names, "--label-column")]
    if overrides.columns:
        emg = [tracks[index] for index in pick_columns(overrides.columns, names)]
    else:
        kinds = {track: kind_of(track.name) for track in tracks if track not in labels}
        emg = [track for track, kind in kinds.items() if kind == "emg"]
        others = [track for track, kind in kinds.items() if kind in ("", "channel", "muscle")]
        if emg:
            emg += [n for n in others if kinds[n] == "muscle" and n.samples == emg[0].samples]
            emg.sort(key=tracks.index)
        others = others or [track for track, kind in kinds.items() if kind == "measure"]
        fastest = max((track.samples for track in others), default=0)
        emg = emg or [track for track in others if track.samples == fastest]
    if len({track.samples for track in emg}) != 1:
        raise InputError(f"choose signals of one rate with --columns; it has {', '.join(names)}")
    log.info("signals: %s", ", ".join(track.name for track in emg))
    if rest := [track.name for track in tracks if track not in (*emg, *labels[:1])]:
        log.info("left out: %s: not named EMG, or slower; --columns chooses", ", ".join(rest))
    return emg, labels[0] if labels else None


def _calibrate(emg: list[_Track], draft: Draft) -> Array:
    """Each signal's step as a multiple of the finest, so that equal ones keep their integers."""
    units = [unit_of([track.unit]) for track in emg]
    draft.unit = units[0]
    factors = np.array([UNITS[unit] / UNITS[units[0]] for unit in units])
    gains: Array = np.array([track.gain for track in emg]) * factors
    if not gains.all():
        raise InputError("its EDF header is damaged (a signal has no range)")
    draft.gain = float(np.abs(gains).min())
    draft.shift = np.array([track.shift for track in emg]) * factors
    return gains / draft.gain


def _number(field: bytes) -> float:
    return float(field.replace(b",", b"."))


def _text(field: bytes) -> str:
    return readable(field.partition(b"\x14")[0].decode(errors="surrogateescape")).strip(" \x00")
