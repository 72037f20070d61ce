import json
import math
import signal
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest

from myoloop_edge import CheckError, Pipeline, Recording
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.live.feed import Feed
from myoloop_edge.live.prompts import TerminalPrompter
from myoloop_edge.live.session import Plan, Session
from myoloop_edge.live.takes import reaction
from myoloop_edge.live.terminal import Panel
from myoloop_edge.sources.base import Block
from myoloop_edge.sources.simulated import Simulated

QUICK = ("--source", "sim", "--speed", "max")


def test_a_calibration_labels_what_was_prompted(myoloop, refused, stored, tmp_path):
    path = tmp_path / "monday.npz"
    result = myoloop("record", *QUICK, "-o", path, "--gestures", "rest,fist", "--repetitions", 2)
    assert "[4/4] Hold: fist" in result.stderr
    recording = Recording.load(path)
    assert (recording.gestures, recording.signal.seconds) == (("rest", "fist"), 12)
    label = recording.label
    decisions = Pipeline.load(stored / "tsd.bundle").push(recording.signal.emg)
    inside = [one for one in decisions if min(label[one.start : one.end]) >= 0]
    assert len(inside) > 150
    assert (
        np.mean([one.top_gesture == recording.gestures[label[one.start]] for one in inside]) > 0.95
    )
    assert "--overwrite" in refused("record", *QUICK, "-o", path)


def test_recording_without_labels(myoloop, stored, tmp_path):
    source, path = stored / "friday.npz", tmp_path / "free.npz"
    result = myoloop(
        "record", "--source", source, "--speed", "max", "--unlabelled", "--seconds", 3, "-o", path
    )
    recording = Recording.load(path)
    assert recording.label is None
    assert "warning" not in result.stderr
    assert np.array_equal(recording.signal.emg, Recording.load(source).signal.emg[:600])


@pytest.mark.parametrize("late_s", [0, 0.3, 1.2])
def test_reaction_time_is_trimmed_however_long(late_s):
    late = round(200 * late_s)
    values = (
        np.random.default_rng(0).normal(size=(600, 8))
        * np.where(np.arange(600) < late, 1, 20)[:, None]
    )
    assert max(late, 80) <= reaction(values, 200, rest=False) <= max(late + 50, 80)


class Wearer(Simulated):
    """Notes the prompts. Channel 2 is dead while `dead()`."""

    def __init__(self, dead=lambda _: False):
        super().__init__(Wearing())
        self.cues, self.dead = [], dead

    def cue(self, gesture):
        self.cues.append(gesture)
        super().cue(gesture)

    def read(self):
        return Block(super().read().samples * np.where(np.arange(8) == 1, not self.dead(self), 1))


def calibrate(wearer, pressed=None, strict=True):
    with Feed(wearer, Overrides(), math.inf) as feed, closing(Panel(False)) as panel:
        session = Session(feed, TerminalPrompter(panel, pressed))
        session.check_electrodes(strict)
        session.calibrate(Plan(["fist", "open"], 1, 2, 1), strict)
    return session.finish()


def test_a_dead_electrode_stops_a_calibration_unless_forced():
    with pytest.raises(CheckError, match=r"channel 2 is flat.*--force"):
        calibrate(Wearer(lambda _: True))
    assert calibrate(Wearer(lambda _: True), strict=False).gestures == ("fist", "open")


def test_a_spoilt_take_is_made_again(capsys):
    wearer = Wearer(lambda one: one.cues[-1:] == ["fist"] and one.cues.count("fist") == 1)
    recording = calibrate(wearer)
    assert "fist will be taken again: channel 2 is flat" in capsys.readouterr().err
    assert recording.signal.seconds == 4
    assert recording.signal.emg[100:400, 1].std() > 100


def test_r_redoes_the_last_take():
    wearer = Wearer()
    recording = calibrate(
        wearer,
        lambda: (
            "r"
            if wearer.cues[-2:] == ["fist", "rest"]
            and wearer.cues.count("fist") == 1
            and len(wearer.cues) == 5
            else "\n"
        ),
    )
    assert [cue for cue in wearer.cues if cue != "rest"] == ["fist", "fist", "open"]
    assert recording.signal.seconds == 4


def test_ctrl_c_keeps_the_takes_so_far(tmp_path):
    path = tmp_path / "monday.npz"
    options = ["--source", "sim", "--speed", "10", "--repetitions", "100", "-o", path]
    with subprocess.Popen(
        [sys.executable, "-m", "myoloop_edge", "record", *options],
        stdin=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        next(line for line in process.stderr if line.startswith("[3/"))
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    assert Recording.load(path).gestures[:2] == ("rest", "fist")


def test_the_simulator_makes_only_the_gestures_that_the_model_knows(myoloop, tmp_path):
    sim, (recording, model, bundle) = (
        ("--source", "sim", "--speed", "max"),
        (tmp_path / name for name in ("a.npz", "model", "bundle")),
    )
    myoloop("record", *sim, "-o", recording, "--gestures", "relax,fist,wave")
    myoloop("train", recording, "-o", model)
    myoloop("export", model, "-o", bundle)
    lines = myoloop("run", bundle, *sim, "--seconds", 12).stdout.splitlines()
    in_mid_hold = [json.loads(line)["gesture"] for line in lines[20::40]]
    assert in_mid_hold == ["relax", "fist", "relax", "wave", "relax", "fist"]
