"""Writes a recording as Myoloop's own file, or as CSV that reads back to the same values."""

import csv
import io
from pathlib import Path

import numpy as np

from myoloop_edge.data.channel_names import only_count
from myoloop_edge.data.recording import Recording, as_measured
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike, atomic_write
from myoloop_edge.util.spreadsheet import as_text

_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_PIECE_VALUES = 1 << 17


def check_format(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".npz", *_DELIMITERS):
        raise InputError(f"cannot write {path}: the name must end in .npz, .csv or .tsv")


def write_recording(recording: Recording, path: PathLike) -> None:
    delimiter = _DELIMITERS.get(Path(path).suffix.lower())
    if delimiter is None:
        return recording.save(path)
    signal, label = recording.signal, recording.label
    stem, unit = "envelope" if signal.envelope else "emg", signal.unit and f" [{signal.unit}]"
    own = [""] * signal.channels
    if signal.channel_names and not only_count(signal.channel_names):
        own = [f" {{{name}}}" for name in signal.channel_names]
    names = ["time [s]", *(f"{stem}{n}{name}{unit}" for n, name in enumerate(own, 1))]
    formats = ["%.7f"] + ["%.12g"] * signal.channels
    line = delimiter.join(formats)
    endings = ["\n"]
    if label is not None:
        names.append("label")
        endings = [_row(["", _guarded(name)], delimiter) for name in (*recording.gestures, "")]
    with atomic_write(path) as file:
        file.write(_row(names, delimiter).encode())
        rows = _PIECE_VALUES // signal.channels
        for start in range(0, len(signal.emg), rows):
            values = as_measured(signal, signal.emg[start : start + rows])
            times = np.arange(start, start + len(values)) / signal.rate_hz
            codes = [0] * len(values) if label is None else label[start : start + rows].tolist()
            table = zip(np.column_stack([times, values]).tolist(), codes, strict=True)
            file.write("".join(line % tuple(row) + endings[code] for row, code in table).encode())


def _guarded(name: str) -> str:
    return name if name.lstrip("-").isdecimal() else as_text(name)


def _row(cells: list[str], delimiter: str) -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(cells)
    return text.getvalue()


def describe(recording: Recording) -> str:
    """One line for whoever has just written it."""
    signal = recording.signal
    labels = f"gestures: {', '.join(recording.gestures)}"
    return (
        f"{signal.channels} channel{'s' * (signal.channels > 1)} at {signal.rate_hz:g} Hz, "
        f"{signal.seconds:.1f} s, {'no labels' if recording.label is None else labels}"
    )
