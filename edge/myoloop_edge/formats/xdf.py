"""XDF, as LabRecorder writes it: several streams, of which one is EMG and one may mark gestures."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf

from myoloop_edge.formats.arrays import ArrayTable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.header import NoSignalError
from myoloop_edge.formats.libraries import check_fits_memory, library_reading, signals_header
from myoloop_edge.formats.tables import read_table
from myoloop_edge.formats.vocabulary import kind_of
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

Stream = dict[str, Any]

log = logging.getLogger("myoloop")


def read_xdf(path: Path, draft: Draft) -> None:
    check_fits_memory(path, "XDF")
    overrides = draft.overrides
    with library_reading("XDF"), _damage_reported(path):
        streams = pyxdf.load_xdf(str(path), dejitter_timestamps=False)[0]
        streams = [stream for stream in streams if len(stream["time_stamps"])]
        emg = _emg_stream(streams, overrides.variable)
        times, samples = emg["time_stamps"], emg["time_series"]
        header = signals_header(*_channels(emg), float(_fact(emg, "nominal_srate")) or None)
    log.info("stream: %s", _fact(emg, "name"))
    header.kinds[len(header.names)] = "time"
    header.names.append("time stamps (s)")
    extra, words = [times], {}
    for stream in (candidate for candidate in streams if candidate is not emg):
        name = _fact(stream, "name")
        if name.casefold() == (overrides.label_column or "none").casefold():
            # Each marker holds until the next one.
            words[len(header.names)] = ["", *(str(row[0]) for row in stream["time_series"])]
            header.names.append(name)
            extra.append(np.searchsorted(stream["time_stamps"], times, "right"))
        elif _fact(stream, "channel_format") == "string":
            log.info("left out: the markers %s; --label-column takes them as labels", name)
        else:
            log.info("left out: the stream %s; --stream takes it", name)

    def pieces(rows: int) -> Iterator[Array]:
        for start in range(0, len(times), rows):
            yield np.column_stack([part[start : start + rows] for part in (samples, *extra)])

    read_table(ArrayTable(header, pieces, len(times), words), draft)


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    """pyxdf skips a damaged chunk, and only logs it with a traceback."""
    handler, logger = BufferingHandler(10_000), logging.getLogger("pyxdf")
    handler.setLevel(logging.ERROR)
    logger.addHandler(handler)
    propagated, logger.propagate = logger.propagate, False
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.propagate = propagated
    if handler.buffer:
        log.warning("%s is damaged or cut short; what could be read of it is joined", path)


def _fact(stream: Stream, key: str) -> str:
    return _text(stream["info"], key)


def _text(element: Any, key: str) -> str:
    return str((element.get(key) or [""])[0] or "")


def _emg_stream(streams: list[Stream], choice: str | None) -> Stream:
    numeric = [stream for stream in streams if _fact(stream, "channel_format") != "string"]
    if not numeric:
        raise NoSignalError("it holds no stream of numbers")
    if choice:
        found = [
            stream for stream in numeric if _fact(stream, "name").casefold() == choice.casefold()
        ]
    else:
        typed = [stream for stream in numeric if kind_of(_fact(stream, "type")) == "emg"]
        found = (
            typed
            or [stream for stream in numeric if kind_of(_fact(stream, "name")) == "emg"]
            or numeric
        )
    if len(found) != 1:
        names = ", ".join(_fact(stream, "name") for stream in numeric)
        raise InputError(f"choose the EMG with --stream; its streams of numbers are {names}")
    return found[0]


def _channels(stream: Stream) -> tuple[list[str], list[str]]:
    """Their names and units, which a stream need not describe."""
    count = stream["time_series"].shape[1]
    try:
        channels = stream["info"]["desc"][0]["channels"][0]["channel"]
        names, units = ([_text(channel, key) for channel in channels] for key in ("label", "unit"))
    except (LookupError, TypeError, AttributeError):
        names = units = []
    return (names, units) if len(names) == count else ([""] * count, [""] * count)
