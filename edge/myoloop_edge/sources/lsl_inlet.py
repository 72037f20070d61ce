"""A Lab Streaming Layer stream: `lsl[:NAME][,network=1]`."""

from typing import Any

import numpy as np

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.formats.vocabulary import unit_of
from myoloop_edge.sources.base import READ_TIMEOUT_S, Block, Source, Stream
from myoloop_edge.sources.lsl import load_pylsl
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.key_values import split_options, whole

_SEARCH_S = 1.0
_FIRST_SEARCHES = 4
_CONNECT_S = 5.0
_TRUSTED_AFTER_S = 1.0


class LslInlet(Source):
    def __init__(self, name: str, network: bool) -> None:
        self._lsl, self._name = load_pylsl(network), name
        self._inlet: Any = None
        self._pinned: tuple[str, ...] | None = None
        self._rate_hz = self._stamp = 0.0
        self._regular = 0

    def open(self) -> Stream:
        found = self._find()
        if found.channel_format() == self._lsl.cf_string:
            raise InputError(f"the LSL stream {found.name()!r} carries text, not samples")
        try:
            # Recovery is the feed's job: liblsl's own would hide the outage.
            self._inlet = self._lsl.StreamInlet(found, max_buflen=2, recover=False)
            channel = self._inlet.info(_CONNECT_S).desc().child("channels").child("channel")
            unit = unit_of([channel.child_value("unit")])
            self._inlet.open_stream(_CONNECT_S)
        except RuntimeError as error:
            raise OSError(f"LSL: {error}") from error
        self._pinned, self._rate_hz, self._regular = _identity(found), found.nominal_srate(), 0
        return Stream(found.channel_count(), self._rate_hz or None, unit=unit)

    def read(self) -> Block | None:
        try:
            sample, stamp = self._inlet.pull_sample(READ_TIMEOUT_S)
            if sample is None:
                return None
            samples, stamps = self._inlet.pull_chunk(0.0)
        except RuntimeError as error:
            raise OSError(f"LSL: {error}") from error
        return Block(
            np.array([sample, *samples], dtype=float), sum(map(self._missed, [stamp, *stamps]))
        )

    def close(self) -> None:
        self._inlet = None

    def _find(self) -> Any:
        for _ in range(1 if self._pinned else _FIRST_SEARCHES):
            streams = self._lsl.resolve_streams(_SEARCH_S)
            wanted = [candidate for candidate in streams if self._is_wanted(candidate)]
            if len(wanted) == 1:
                return wanted[0]
            if wanted:
                error = OSError if self._pinned else InputError
                raise error(
                    f"several LSL streams fit; give one's name or source id: {_list(wanted)}"
                )
        what = f"named {self._name!r}" if self._name else "of type EMG"
        others = (
            f"there are: {_list(streams)}" if streams else "network=1 also searches the network"
        )
        raise OSError(f"no LSL stream is {what}; {others}")

    def _is_wanted(self, stream: Any) -> bool:
        if self._pinned and _identity(stream) != self._pinned:
            return False
        if self._name:
            return self._name in (stream.name(), stream.source_id())
        return bool(stream.type().lower() == "emg")

    def _missed(self, stamp: float) -> int:
        """Many senders stamp on arrival, so only stamps that have been regular show loss."""
        periods, self._stamp = (stamp - self._stamp) * self._rate_hz, stamp
        if abs(periods - 1) < 0.05:
            self._regular += 1
            return 0
        trusted, self._regular = self._regular > _TRUSTED_AFTER_S * self._rate_hz, 0
        return round(periods) - 1 if trusted and 1.5 < periods < 1e9 else 0


def _identity(stream: Any) -> tuple[str, ...]:
    return stream.name(), stream.type(), stream.hostname()


def _list(streams: list[Any]) -> str:
    return ", ".join(
        f"{candidate.name()} ({candidate.type()}, {candidate.source_id() or 'no id'})"
        for candidate in streams
    )


def make(argument: str, overrides: Overrides) -> Source:
    name, options = split_options(argument, network="0")
    return LslInlet(name, bool(whole(options, "network", 0, 1)))
