import json
import math
import os
import select
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import ExitStack, suppress
from itertools import count, islice

import numpy as np
import pytest

import myoloop_edge
from myoloop_edge import Decision, Pipeline, Recording, Signal
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.live.clock import RateMeter
from myoloop_edge.live.feed import Feed, Samples
from myoloop_edge.live.loop import Output, Update, run_loop
from myoloop_edge.live.outlet import Outlet
from myoloop_edge.live.outputs import open_output
from myoloop_edge.sources.base import Block, Source, Stream
from myoloop_host import train
from myoloop_host.model.exporting import make_bundle

FIST = Wearing().record(1, 30.0, gestures=["fist"]).signal.emg[100:]
TIME = np.arange(len(FIST))[:, None]


class Armband(Source):
    """Holds a fist in real time, spoilt by whatever `fault` is set to."""

    def __init__(self):
        self.fault, self.row, self.due = None, 0, 0.0

    def open(self):
        if self.fault == "unplugged":
            raise OSError("no such port")
        self.due = time.monotonic()
        return Stream(8, 200)

    def read(self):
        fault = self.fault
        self.due += 0.0125 if fault == "fast" else 0.025
        time.sleep(max(0, self.due - time.monotonic()))
        if fault in ("unplugged", "end"):
            raise EOFError if fault == "end" else OSError("unplugged")
        self.row = (self.row + 5) % (len(FIST) - 5)
        samples, times = FIST[self.row : self.row + 5].copy(), TIME[self.row : self.row + 5]
        if fault == "dead":  # Three channels of eight are too many to go on without.
            samples[:, 2:5] = 0
        if fault == "saturated":
            samples[:, 2:5] = np.where(samples[:, 2:5] > 0, 32767, -32768)
        if fault == "hum":
            samples[:, 2:5] = samples[:, 2:5] + 9000 * np.sin(times * np.pi / 2)
        if fault == "envelope":
            samples[:] = 300 + 290 * np.sin(times / 30)
        if fault == "lossy":
            return Block(samples[:2], 3)
        return None if fault == "silent" else Block(samples * (np.nan if fault == "nan" else 1))


@pytest.fixture(scope="module")
def unnotched(monday):
    """A bundle that hum can reach."""
    return make_bundle(train([monday], notch_hz=0))


def test_run_goes_on_without_a_channel_and_says_so(myoloop, unnotched, tmp_path):
    emg = FIST[:600].copy()
    emg[200:400, 2] = 0
    Recording(Signal(emg, 200)).save(tmp_path / "fist.npz")
    unnotched.save(tmp_path / "bundle")
    source = f"file:{tmp_path / 'fist.npz'}"
    result = myoloop("run", tmp_path / "bundle", "--source", source, "--speed", "max", "--quiet")
    during = json.loads(result.stdout.splitlines()[30])
    assert (during["gesture"], during["fault"], during["channels_out"]) == ("fist", None, [2])
    news = [line[9:] for line in result.stderr.splitlines()]
    assert news[-3:-1] == ["going on without channel 3", "every channel is back"]


@pytest.mark.parametrize(
    ("fault", "named"),
    [
        ("silent", "stalled"),
        ("unplugged", "disconnected"),
        ("lossy", "loss"),
        ("nan", "not numbers"),
        ("fast", "wrong rate"),
        ("dead", "channel 3 is flat"),
        ("saturated", "channel 3 is saturated"),
        ("hum", "channel 3 is swamped by mains hum"),
        ("envelope", "envelope"),
    ],
)
def test_a_fault_is_named_gives_no_decision_and_passes(unnotched, fault, named):
    armband, seen = Armband(), []

    def follow(update):
        one = update.decision
        if len(seen) == 1 and named in (one.fault or ""):
            seen.append((one.gesture, update.index))
            armband.fault = None
        elif len(seen) in (0, 2) and one.gesture == "fist":
            armband.fault = "end" if seen else fault
            seen.append("fist")

    bundle = unnotched
    with Feed(armband, Overrides()) as feed:
        run_loop(feed, Pipeline(bundle), bundle.settings, [Output(follow, is_log=True)], 90)
    assert seen == ["fist", (None, -1), "fist"]


def test_a_real_myos_bursts_are_no_fault_but_another_rate_is(shared):
    stamps_us = np.loadtxt(shared / "samples/myo-capture.csv", delimiter=",", skiprows=1)[::2, 0]

    def verdicts(nominal_hz):
        meter = RateMeter(nominal_hz)
        return [meter.add(2, stamp / 1e6) or meter.wrong for stamp in stamps_us]

    assert not any(verdicts(200))
    assert all(verdicts(220)[450:])
    assert all(verdicts(1000)[150:])


def test_run_gives_the_pipelines_decisions_and_ends_with_none(stored, myoloop):
    path = stored / "monday.npz"
    result = myoloop("run", stored / "tsd.bundle", "--source", f"file:{path}", "--speed", "max")
    *lines, last = map(json.loads, result.stdout.splitlines())
    expected = Pipeline.load(stored / "tsd.bundle").push(Signal.load(path).emg)
    assert [(one["end"], one["gesture"]) for one in lines] == [(d.end, d.gesture) for d in expected]
    assert (last["gesture"], last["index"], last["fault"]) == (None, -1, "stopped")
    assert "\x1b" not in result.stderr
    assert {line[9:] for line in result.stderr.splitlines()} >= {"fist", "no decision: stopped"}


def test_a_quiet_log_keeps_gestures_to_itself(stored, myoloop):
    options = ("--source", "sim", "--seconds", 3, "--speed", "max", "--quiet")
    assert myoloop("run", stored / "tsd.bundle", *options).stderr[9:] == "no decision: stopped\n"


def test_a_paced_recording_takes_its_time(stored, myoloop):
    started = time.monotonic()
    result = myoloop("run", stored / "tsd.bundle", "--source", "sim", "--seconds", 1, "--speed", 2)
    assert time.monotonic() - started >= 0.5
    assert json.loads(result.stdout.splitlines()[-1])["end"] == 200


@pytest.mark.parametrize(
    ("options", "said"),
    [
        (["--source", "sim:channels=4"], "4 channels"),
        (["--source", "sim", "--rate", "1000"], "1000 Hz"),
        (["--source", "sim", "--output", "midi"], "unknown output"),
        (["--source", "sim", "--output", "udp:99999"], "port"),
        (["--source", "brainflow:synthetic", "--speed", "2"], "--speed"),
    ],
)
def test_run_refuses_what_cannot_work(stored, refused, options, said):
    assert said in refused("run", stored / "tsd.bundle", *options)


@pytest.fixture
def udp():
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.settimeout(60)
        yield receiver, f"udp:127.0.0.1:{receiver.getsockname()[1]}"


def update(index, intensity=0.0):
    return Update(Decision(0, 40, None, intensity, "fist", 0.5), index, 0.0)


def test_udp_and_serial_speak_libemgs_lines(udp, pty):
    (receiver, address), (board, port) = udp, pty
    with ExitStack() as stack:
        for name in (address, f"serial:{port}", f"{address},velocity=0"):
            output = open_output(name, (), stack)
            output.send(update(3, 0.25))
            output.send(update(-1))
        with os.fdopen(os.dup(board), "rb") as lines:
            assert [lines.readline(), lines.readline()] == [b"3 0.25\n", b"-1 0\n"]
    assert [receiver.recv(99) for _ in range(4)] == [b"3 0.25\n", b"-1 0\n", b"3\n", b"-1\n"]


def test_a_line_says_whether_it_is_awake_if_asked(udp):
    receiver, address = udp
    with ExitStack() as stack:
        output = open_output(f"{address},awake=1", (), stack)
        output.send(update(3, 0.25))
        output.send(Update(Decision(0, 40, None, 0, "fist", 0.5, awake=False), -1, 0.0))
    assert [receiver.recv(99) for _ in range(2)] == [b"3 0.25 1\n", b"-1 0 0\n"]


def test_a_serial_output_comes_back_after_it_is_unplugged(pty, tmp_path, caplog):
    link, (first, port) = tmp_path / "hand", os.openpty()
    link.symlink_to(os.ttyname(port))
    with ExitStack() as stack:
        output = open_output(f"serial:{link}", (), stack)
        os.close(first)
        os.close(port)
        output.send(update(1))
        link.unlink()
        link.symlink_to(pty[1])
        output.send(update(2))
        assert os.read(pty[0], 99) == b"2 0\n"
    assert "fails" in caplog.text


def test_lsl_output_carries_the_gestures_names(lsl):
    with ExitStack() as stack:
        output = open_output("lsl:Hand", ("rest", "<fist>"), stack)
        inlet = lsl.StreamInlet(lsl.resolve_byprop("name", "Hand", 1, 60)[0], recover=False)
        gestures = inlet.info(60).desc().child("gestures")
        assert gestures.last_child().child_value() == "<fist>"
        inlet.open_stream(60)
        output.send(update(1, 0.25))
        assert inlet.pull_sample(60)[0] == [1, 0.25, 0.5]


def test_a_slow_consumer_gets_the_newest(until):
    free, got = threading.Event(), []
    outlet = Outlet(lambda item: got.append(item) or free.wait(), 5, stale_s=0)
    outlet.put(0)
    until(lambda: got)
    for item in range(1, 100):
        outlet.put(item)
    free.set()
    outlet.close(wait=True)
    assert (got, outlet.dropped) == ([0, 99], 98)


def test_a_callback_gets_every_decision_and_its_error_ends_the_run(stored):
    pipeline, got = Pipeline.load(stored / "tsd.bundle"), []
    myoloop_edge.run(pipeline, "sim", got.append, seconds=4, speed=math.inf)
    assert [got[n].gesture for n in (30, 70, -1)] == ["rest", "flexion", None]
    assert len(got) == 77 + 1
    with pytest.raises(ZeroDivisionError):
        myoloop_edge.run(pipeline, "sim", lambda _: 1 / 0)


def command(stored, *options):
    bundle = stored / "tsd.bundle"
    return [sys.executable, "-m", "myoloop_edge", "run", bundle, "--source", "sim", *options]


def test_blocked_pipes_hold_up_neither_udp_nor_the_exit(stored, udp):
    (receiver, address), (unread, full) = udp, os.pipe()
    os.set_blocking(full, False)
    with suppress(BlockingIOError):
        for _ in count():
            os.write(full, b"x")
    os.set_blocking(full, True)
    options = ["--speed", "4", "--output", "json", "--output", address]
    with subprocess.Popen(command(stored, *options), stdout=full, stderr=full) as process:
        try:
            while not receiver.recv(99).startswith(b"2 "):
                pass
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()
    receiver.setblocking(False)
    with suppress(BlockingIOError):
        while True:
            last = receiver.recv(99)
    assert last == b"-1 0\n"
    os.close(unread)
    os.close(full)


def test_a_terminal_shows_the_live_screen(stored, pty, until):
    screen, shown = pty[0], bytearray()
    terminal = os.open(pty[1], os.O_RDWR | os.O_NOCTTY)
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "1"}
    with subprocess.Popen(
        command(stored), stdout=terminal, stderr=terminal, env=environment
    ) as run:

        def shows_flexion():
            if select.select([screen], [], [], 0.1)[0]:
                shown.extend(os.read(screen, 1 << 16))
            return b"gesture     flexion" in shown

        try:
            until(shows_flexion)
        finally:
            run.kill()
    os.close(terminal)
    assert all(word in shown for word in (b"confidence", b"latency", b"channel 8", b"\x1b[J"))
    assert b"{" not in shown


def test_samples_that_are_read_late_are_not_decided_on():
    with Feed(Armband(), Overrides()) as feed:
        feed.connect()
        events = iter(feed)
        next(event for event in events if isinstance(event, Samples))
        time.sleep(1.5)  # The reader of the feed is held up.
        names = (getattr(event, "name", "") for event in islice(events, 200))
        assert "overloaded" in names
        assert next(event for event in events if isinstance(event, Samples)).fresh
