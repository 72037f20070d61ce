"""WFDB records, as PhysioNet publishes them: a .hea file that describes .dat files."""

import logging
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import wfdb

from myoloop_edge.formats.arrays import ArrayTable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.libraries import library_reading, signals_header
from myoloop_edge.formats.tables import read_table
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

log = logging.getLogger("myoloop")


def read_wfdb(path: Path, draft: Draft) -> None:
    record = str(path.absolute().with_suffix(""))  # An absolute path is never taken for a URL.
    with library_reading("WFDB"):
        described = wfdb.rdheader(record)
        if isinstance(described, wfdb.MultiRecord):
            raise InputError("it is a WFDB record of several segments; name one segment's .hea")
        if missing := [
            file_name
            for file_name in described.file_name
            if not path.with_name(file_name).is_file()
        ]:
            raise InputError(f"its WFDB signal file {missing[0]} is missing")
        frames = described.sig_len or wfdb.rdrecord(record, channels=[0]).sig_len
        # A frame may hold several samples of the faster signals.
        per_frame = max(count or 1 for count in described.samps_per_frame)
        names = [name or "" for name in described.sig_name]
        header = signals_header(names, described.units, float(described.fs * per_frame))

    def pieces(rows: int) -> Iterator[Array]:
        at_once = max(1, rows // per_frame) if described.sig_len else frames
        for start in range(0, frames, at_once):
            end = min(frames, start + at_once)
            with library_reading("WFDB"):
                read = wfdb.rdrecord(
                    record, start, end if described.sig_len else None, smooth_frames=False
                )
                count = (end - start) * per_frame
                signals = [
                    channel[np.arange(count) * len(channel) // count] for channel in read.e_p_signal
                ]
            yield np.column_stack(signals)

    read_table(ArrayTable(header, pieces, frames * per_frame), draft)
