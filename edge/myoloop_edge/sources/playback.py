"""A recording as a source: `file:PATH`."""

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.recording import Signal
from myoloop_edge.formats import read_signal
from myoloop_edge.sources.base import Block, Source, Stream

_BLOCK_S = 0.025


class Playback(Source):
    live = False

    def __init__(self, signal: Signal) -> None:
        self._signal = signal
        self._done = 0

    def open(self) -> Stream:
        one = self._signal
        described = (one.layout, one.scale, one.unit, one.envelope, one.channel_names)
        return Stream(one.channels, one.rate_hz, *described)

    def read(self) -> Block:
        start = self._done
        self._done += max(1, round(_BLOCK_S * self._signal.rate_hz))
        if start >= len(self._signal.emg):
            raise EOFError
        return Block(self._signal.emg[start : self._done])


def make(argument: str, overrides: Overrides) -> Source:
    return Playback(read_signal(argument, overrides))
