"""The studio's one connection to the armband, which its tasks use in turn."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.live.feed import Feed, Outage, Samples
from myoloop_edge.sources.base import Source, Stream
from myoloop_edge.sources.simulated import Simulated
from myoloop_host.studio.monitor import Monitor


class InterruptedTaskError(Exception):
    """The task that reads the band is to make way for another."""


class Band(Feed):
    """A feed that stays connected from one reader to the next, and shows all that it passes on.

    Reading it raises EOFError when the source has ended, and InterruptedTaskError once
    `is_interrupted` says so.
    """

    def __init__(self, source: Source, overrides: Overrides, speed: float, wait: bool) -> None:
        super().__init__(source, overrides, speed, wait)
        self.stream: Stream | None = None
        """With its rate, once it is connected."""
        self.monitor: Monitor | None = None
        self.outage: Outage | None = Outage("connecting")
        self.is_interrupted: Callable[[], bool] = lambda: False
        self.on_news: Callable[[], None] = lambda: None
        self._shared = super().__iter__()

    @property
    def is_simulated(self) -> bool:
        return isinstance(self.source, Simulated)

    def connect(
        self, default_hz: float | None = None, envelope: bool = False, names: Sequence[str] = ()
    ) -> tuple[Stream, float]:
        """The studio's models are made from this very stream, so they have nothing to ask of it."""
        if self.stream is None:
            stream, rate_hz = super().connect()
            self.monitor, self.stream = Monitor(stream, rate_hz), replace(stream, rate_hz=rate_hz)
        assert self.stream.rate_hz
        return self.stream, self.stream.rate_hz

    def __iter__(self) -> Iterator[Samples | Outage]:
        assert self.monitor
        while not self.is_interrupted():
            if (event := next(self._shared, None)) is None:
                self.outage = Outage("ended")
                raise EOFError
            self.outage = event if isinstance(event, Outage) else None
            if isinstance(event, Outage) or self.monitor.add(event.values):
                self.on_news()
            yield event
        raise InterruptedTaskError
