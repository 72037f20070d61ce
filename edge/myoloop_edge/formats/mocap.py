"""The analog channels of a C3D file, as motion-capture systems write it."""

import logging
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import c3d
import numpy as np

from myoloop_edge.formats.arrays import ArrayTable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.header import NoSignalError
from myoloop_edge.formats.libraries import library_reading, signals_header
from myoloop_edge.formats.tables import read_table
from myoloop_edge.formats.vocabulary import kind_of
from myoloop_edge.util.arrays import Array

log = logging.getLogger("myoloop")


def read_c3d(path: Path, draft: Draft) -> None:
    with path.open("rb") as file:
        with library_reading("C3D"):
            reader = c3d.Reader(file)
            count, per_frame = int(reader.analog_used), int(reader.analog_per_frame)
            if not count or per_frame < 1:
                raise NoSignalError("this C3D file has no analog channels, and so no EMG")
            names, units = (_texts(reader, key, count) for key in ("LABELS", "UNITS"))
            header = signals_header(names, units, float(reader.analog_rate))
            header.has_unused = True
            for index, description in enumerate(_texts(reader, "DESCRIPTIONS", count)):
                if kind_of(description) == "emg" and header.kinds.get(index) == "channel":
                    header.kinds[index] = "emg"
            rows = int(reader.frame_count) * per_frame

        def pieces(size: int) -> Iterator[Array]:
            frames = reader.read_frames(copy=False, check_nan=False)
            while True:
                with library_reading("C3D"):
                    analog = [frame[2].T for frame in islice(frames, max(1, size // per_frame))]
                if not analog:
                    return
                yield np.vstack(analog)

        table = ArrayTable(header, pieces, rows)
        read_table(table, draft)
    if table.rows_read < rows:
        log.warning("%s is cut short: it has %d of its %d samples", path, table.rows_read, rows)


def _texts(reader: Any, key: str, count: int) -> list[str]:
    """One for each analog channel; empty where the file has none."""
    parameter = reader.get(f"ANALOG:{key}")
    if parameter is None or not parameter.bytes:
        return [""] * count
    found = np.ravel(parameter.string_array)
    return [*(str(text).strip(" \0") for text in found), *[""] * count][:count]
