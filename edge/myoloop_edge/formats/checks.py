"""Warnings about a signal that was read as the file has it, but may not be what the user means."""

import logging

import numpy as np

from myoloop_edge.data.recording import Signal
from myoloop_edge.formats.shapes import rows_held
from myoloop_edge.util.arrays import Array

_LOOKED_AT_VALUES = 1 << 18
_FOLDED_COLUMNS = 12
"""With fewer, a repeating pattern of levels is too often chance."""

log = logging.getLogger("myoloop")


def warn_of_signal(signal: Signal, constant: list[int]) -> None:
    """`constant` are the channels that never change."""
    for index in constant[:16]:
        name = f" ({signal.channel_names[index]})" if signal.channel_names else ""
        log.warning("channel %d%s is constant; --columns leaves it out", index + 1, name)
    if len(constant) > 16:
        log.warning("so are %d more channels", len(constant) - 16)
    start = signal.emg[: _LOOKED_AT_VALUES // signal.channels]
    if len(start) < 20:
        return
    if not signal.envelope and (rows := rows_held(start)) > 1:
        log.warning(
            "the rows repeat: each sample is held for about %.3g rows, so the signal's own rate is "
            "about %.0f Hz; --rows-per-sample %d drops the repeats",
            rows,
            signal.rate_hz / rows,
            round(rows),
        )
    if signal.layout == "none" and (folds := _samples_per_row(start)) > 1:
        log.warning(
            "the levels of the %d channels repeat every %d, as if each row held %d samples; "
            "if it does, --samples-per-row %d unfolds them",
            signal.channels,
            signal.channels // folds,
            folds,
            folds,
        )


def _samples_per_row(samples: Array) -> int:
    """Where a row holds several samples, the columns of one electrode are equally strong."""
    columns = samples.shape[1]
    if columns < _FOLDED_COLUMNS:
        return 1
    levels = np.log(samples.std(axis=0) + 1e-3)
    for channels in range(2, columns // 2 + 1):
        if columns % channels == 0:
            by_channel = levels.reshape(-1, channels)
            within = np.sqrt(by_channel.var(axis=0, ddof=1).mean())
            between = by_channel.mean(axis=0).std()
            # A level is known to about one part in the root of the number of rows.
            if between > 2.5 * within and within < 2 / np.sqrt(len(samples)) + 0.03:
                return int(columns // channels)
    return 1
