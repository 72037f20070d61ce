import time
from itertools import islice

import numpy as np
import pytest

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.live.feed import Feed, Outage, Samples
from myoloop_edge.sources.base import Block, Source, Stream


class Dongle(Source):
    """Delivers what is due every half second, in three reads. Each sample is its own number."""

    def __init__(self, rate_hz=250, kept=1.0):
        self.rate_hz, self.kept, self.sent, self.parts = rate_hz, kept, 0, []

    def open(self):
        self.started = time.monotonic()
        return Stream(1, 250)

    def read(self):
        if not self.parts:
            time.sleep(0.5)
            due = round((time.monotonic() - self.started) * self.rate_hz)
            samples = np.arange(self.sent, due)[: round(self.kept * (due - self.sent)), None]
            self.sent, self.parts = due, np.array_split(samples, 3)
        return Block(self.parts.pop(0))


def events_of(source, samples, waits=False):
    events = []
    with Feed(source, Overrides()) as feed:
        feed.waits_for_bursts = waits
        feed.connect()
        for event in feed:
            events.append(event)
            if source.sent >= samples and isinstance(event, Samples):
                return events


@pytest.mark.parametrize("waits", [False, True])
def test_bursts_of_half_a_second_are_late_but_not_lost(caplog, waits):
    events = events_of(Dongle(), 490, waits)
    blocks = [event for event in events if isinstance(event, Samples)]
    values = np.concatenate([block.values for block in blocks])[:, 0]
    assert np.array_equal(values, np.arange(len(values)))
    assert not any(block.fresh for block in blocks)
    outages = {event.name for event in events if isinstance(event, Outage)}
    assert outages == (set() if waits else {"stalled"})
    assert ("come in bursts" in caplog.text) != waits


def test_a_burst_that_does_not_make_up_for_the_silence_starts_afresh():
    assert events_of(Dongle(kept=0.4), 240)[-1].fresh


def test_a_wrong_rate_names_the_option():
    with Feed(Dongle(rate_hz=500), Overrides()) as feed:
        feed.connect()
        assert any(
            "not 250; if that is meant, give --rate 5" in str(one) for one in islice(feed, 99)
        )


def test_a_second_source_is_refused(stored, refused):
    assert "twice" in refused("run", stored / "tsd.bundle", "--source", "sim", "--source", "sim")
