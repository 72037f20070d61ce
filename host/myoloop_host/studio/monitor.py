"""What the page shows of the signal itself: traces, strengths and each electrode's state."""

import math
import time
from collections import deque
from typing import Any

import numpy as np

from myoloop_edge.data.envelope import looks_like_envelope
from myoloop_edge.live.electrodes import channel_faults
from myoloop_edge.live.levels import Levels
from myoloop_edge.sources.base import Stream
from myoloop_edge.util.arrays import Array

MAX_TRACES = 16
TRACE_COLUMNS = 200
_COLUMN_S = 0.02
_JUDGED_S = 1.0
_LOOK_EVERY_S = 0.04
_QUIET_LOOKS, _QUIET_PERCENTILE = 1500, 10  # Anyone rests for a tenth of the last minute.
_PEAK_OVER_QUIET = 10  # A wearer starts at rest, which must not fill the bars.
_PEAK_KEPT = 0.5 ** (_LOOK_EVERY_S / 30)  # A knock on the band is half forgotten in 30 s.


class Monitor:
    """One thread adds samples. Any may read `view`, which is replaced whole."""

    def __init__(self, stream: Stream, rate_hz: float) -> None:
        self.view: dict[str, Any] = {}
        self._envelope, self._rate_hz = stream.envelope, rate_hz
        self._column = max(1, round(_COLUMN_S * rate_hz))
        self._levels = Levels(stream.envelope)
        self._undrawn: list[Array] = []
        self._unjudged: list[Array] = []
        self._samples = self._judged = 0
        self._columns: deque[Array] = deque(maxlen=TRACE_COLUMNS)
        self._states, self._wrong_kind = ["unknown"] * stream.channels, False
        self._means: deque[float] = deque(maxlen=_QUIET_LOOKS)
        self._peak_mean = self._peak_channel = 0.0
        self._looked = -math.inf

    def add(self, values: Array) -> bool:
        """Return whether there is a new `view`."""
        self._levels.add(values)
        self._undrawn.append(values[:, :MAX_TRACES])
        self._unjudged.append(values)
        self._samples += len(values)
        if self._samples - self._judged >= _JUDGED_S * self._rate_hz:
            self._judge()
        if time.monotonic() - self._looked < _LOOK_EVERY_S:
            return False
        self._looked = time.monotonic()
        self._draw()
        self.view = {
            "seconds": self._samples / self._rate_hz,
            "electrodes": self._states,
            "looks_like_envelope": self._wrong_kind,
            "drawn": self._samples // self._column,
            "columns": tuple(self._columns),
            **self._strengths(),
        }
        return True

    def _judge(self) -> None:
        values = np.concatenate(self._unjudged)
        self._unjudged, self._judged = [], self._samples
        if not self._envelope:  # At rest an envelope is flat, and it carries no hum.
            self._wrong_kind = looks_like_envelope(values, self._rate_hz)
            self._states = [fault.name.lower() for fault in channel_faults(values, self._rate_hz)]

    def _draw(self) -> None:
        """A column of a trace is the lowest and the highest sample of each channel."""
        values = np.concatenate(self._undrawn)
        whole = len(values) // self._column * self._column
        pieces = values[:whole].reshape(-1, self._column, values.shape[1])[-TRACE_COLUMNS:]
        self._columns.extend(np.stack([pieces.min(axis=1), pieces.max(axis=1)], axis=2))
        self._undrawn = [values[whole:]]

    def _strengths(self) -> dict[str, Any]:
        """From 0 at rest to 1 at the strongest seen lately. The root makes light effort visible."""
        strengths = np.array(self._levels.strengths())
        sound = [state in ("none", "unknown") for state in self._states]
        counted = strengths[sound] if any(sound) else strengths
        self._means.append(mean := float(counted.mean()))
        quiet = float(np.percentile(self._means, _QUIET_PERCENTILE))
        least = _PEAK_OVER_QUIET * quiet
        self._peak_mean = max(_PEAK_KEPT * self._peak_mean, mean, least)
        self._peak_channel = max(_PEAK_KEPT * self._peak_channel, counted.max(), least)

        def shares(values: Array, peak: float) -> Any:
            return np.sqrt(np.clip((values - quiet) / (peak - quiet or 1), 0, 1)).round(2).tolist()

        return {
            "effort": shares(np.array(mean), self._peak_mean),
            "strengths": shares(strengths, self._peak_channel),
        }
