import json
import math
from contextlib import closing

import numpy as np
import pytest

from myoloop_edge import CheckError, Recording
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.labels import runs
from myoloop_edge.live.feed import Feed
from myoloop_edge.live.prompts import TerminalPrompter
from myoloop_edge.live.session import Plan, Session
from myoloop_edge.live.takes import brief_span
from myoloop_edge.live.terminal import Panel
from myoloop_edge.sources.simulated import Simulated

SIM = ("--source", "sim", "--speed", "max")


def test_from_recording_to_running(myoloop, tmp_path):
    takes, chores, model, bundle = (tmp_path / name for name in ("a.npz", "b.npz", "m", "bundle"))
    more = ("--repetitions", 5, "--countdown", 1, "--activity", chores, "--seconds", 20)
    myoloop("record", *SIM, "--brief", "--gestures", "fist,flexion", "-o", takes, *more)
    spans = [end - start for start, end, label in runs(Recording.load(takes).label) if label >= 0]
    assert len(spans) == 10
    assert min(spans) > 40
    assert max(spans) < 130
    assert Recording.load(chores).label is None
    assert Recording.load(chores).signal.seconds == 20
    myoloop("train", takes, "--brief", "--ignore", chores, "-o", model)
    myoloop("export", model, "-o", bundle)
    lines = myoloop("run", bundle, *SIM, "--seconds", 12).stdout.splitlines()
    decided = [json.loads(line)["gesture"] for line in lines]
    assert [one for one in decided if one not in ("rest", None)] == (
        ["flexion"] * 4 + ["fist"] * 4 + ["flexion"] * 4
    )


@pytest.mark.parametrize("envelope", [False, True])
def test_the_span_is_the_strong_part_of_the_gesture(envelope):
    take = Wearing(envelope=envelope).record_brief(1, 0, ["fist"])
    first, last = np.flatnonzero(take.label)[[0, -1]]
    start, end = brief_span(take.signal.emg, 200, np.zeros(8) if envelope else None)
    assert first - 10 <= start <= first + 30
    assert last - 30 <= end <= last + 10


class Idle(Simulated):
    def cue(self, gesture):
        super().cue("rest")


def calibrate(wearer, pressed=None, offer=""):
    with Feed(wearer, Overrides(), math.inf) as feed, closing(Panel(False)) as panel:
        session = Session(feed, TerminalPrompter(panel, pressed))
        return session.calibrate(Plan(["fist"], 1, 2, 1, True), True, offer)


def test_a_take_without_a_gesture_is_asked_for_again():
    with pytest.raises(CheckError, match="failed 3 times: no gesture stood out"):
        calibrate(Idle(Wearing()))


def test_the_offer_is_taken_up_only_by_its_key():
    keys = iter("\n")
    assert calibrate(Simulated(Wearing()), lambda: next(keys, "i"), "more")
    assert not calibrate(Simulated(Wearing()), lambda: "\n", "more")
    assert not calibrate(Simulated(Wearing()), None, "more")


def test_options_that_do_not_go_together(refused, tmp_path):
    out = tmp_path / "a.npz"
    assert "same file" in refused("record", *SIM, "-o", out, "--activity", out)
    assert "--unlabelled" in refused("record", *SIM, "-o", out, "--brief", "--unlabelled")
