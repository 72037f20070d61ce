"""Sound files, as a SpikerBox or a sound card records EMG."""

import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import soundfile

from myoloop_edge.data.armband import MAX_RATE_HZ
from myoloop_edge.formats.arrays import ArrayTable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.libraries import library_reading, signals_header
from myoloop_edge.formats.tables import read_table
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_FULL_SCALE = 32768
"""Every depth comes to the counts of 16 bits."""
_LOWERED_HZ = 4000
"""Audio rates come down to about this, which still holds all of surface EMG."""
_MAX_AUDIO_HZ = 768_000

log = logging.getLogger("myoloop")


def read_wav(path: Path, draft: Draft) -> None:
    with library_reading("WAV"):
        info = soundfile.info(str(path))
    if info.samplerate > _MAX_AUDIO_HZ:
        raise InputError(f"the WAV file is damaged (a rate of {info.samplerate} Hz)")
    factor = 1 if info.samplerate <= MAX_RATE_HZ else info.samplerate // _LOWERED_HZ
    if factor > 1:
        log.info("filtering %d Hz down by %d, to what EMG needs", info.samplerate, factor)

    def pieces(rows: int) -> Iterator[Array]:
        with library_reading("WAV"):
            for piece in soundfile.blocks(str(path), max(rows, 64 * factor), always_2d=True):
                yield piece * _FULL_SCALE

    blank = [""] * info.channels
    header = signals_header(blank, blank, info.samplerate / factor)
    rows = math.ceil(info.frames / factor)
    read_table(ArrayTable(header, lambda size: _decimated(pieces(size), factor), rows), draft)


def _decimated(pieces: Iterable[Array], factor: int) -> Iterator[Array]:
    """Every `factor`th sample, after a windowed-sinc low-pass at 0.3 of the new rate."""
    if factor == 1:
        yield from pieces
        return
    times = np.arange(-8 * factor, 8 * factor + 1)
    taps = np.sinc(0.6 * times / factor) * np.blackman(len(times))
    taps /= taps.sum()
    pending: Array | None = None
    for piece in pieces:
        before = piece[:1].repeat(len(taps) - 1, axis=0) if pending is None else pending
        pending = np.vstack([before, piece])
        if len(pending) >= len(taps):
            windows = np.lib.stride_tricks.sliding_window_view(pending, len(taps), axis=0)[::factor]
            yield windows @ taps
            pending = pending[len(windows) * factor :]
