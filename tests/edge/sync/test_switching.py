import socket
import threading
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Pipeline
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.live import syncing
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_edge.sync.switching import Running, Switcher
from myoloop_edge.util.processes import wait_for
from myoloop_host import train
from myoloop_host.model.exporting import make_bundle
from myoloop_host.server import fleet


def hold(gesture, seconds, seed=0):
    return Wearing().record(1, seconds, seed, [gesture]).signal.emg


@pytest.fixture(scope="module")
def bundles(model):
    """Two models of the same wearer."""
    return make_bundle(model), make_bundle(train([Wearing().record(2, 2.0, seed=7)]))


@pytest.fixture
def start(bundles):
    return lambda n: Running(n + 1, None, Pipeline(bundles[n]), bundles[n].settings, "rest")


@pytest.mark.parametrize("block", [1, 7, 33])
def test_the_switch_waits_for_rest_and_skips_no_window(bundles, start, block):
    emg = np.concatenate([hold("fist", 5), hold("rest", 2), hold("open", 2)])
    switcher, decisions, versions = Switcher(start(0)), [], []
    for position in range(0, len(emg), block):
        if position <= 203 < position + block:
            switcher.offer(start(1))
        version, decided = switcher.running.version, switcher.push(emg[position:][:block])
        decisions += decided
        versions += [version] * len(decided)
    old, new = (Pipeline(bundle).push(emg) for bundle in bundles)
    first = versions.index(2)
    assert 5.5 * 200 < decisions[first].end < 7 * 200
    assert decisions[:first] == old[:first]
    assert {one.gesture for one in decisions[first - 10 : first + 1]} == {"rest"}
    outline = [
        [(one.start, one.end, one.gesture) for one in run[first:]] for run in (decisions, new)
    ]
    assert outline[0] == outline[1]


@pytest.mark.parametrize(("read_as_rest", "version"), [("rest", 2), ("fist", 1)])
def test_when_the_models_disagree_only_a_quiet_signal_is_rest(start, read_as_rest, version):
    switcher = Switcher(replace(start(0), rest=None))  # To it, rest is one more gesture.
    switcher.offer(replace(start(1), rest=read_as_rest))
    for gesture, expected in [("open", 1), ("fist", 1), ("rest", version)]:
        for block in np.split(hold(gesture, 3), 60):
            switcher.push(block)
        assert switcher.running.version == expected


def test_the_switch_also_comes_with_the_band_off_or_after_a_gap(start):
    switcher = Switcher(start(0))
    switcher.offer(start(1))
    switcher.push(np.zeros((300, 8), np.int16))
    assert switcher.running.version == 1
    switcher.push(np.zeros((200, 8), np.int16))
    assert switcher.running.version == 2
    switcher.offer(start(0))
    switcher.reset()
    assert (switcher.running.version, switcher.push(hold("fist", 1))[0].start) == (1, 0)


def test_a_bundle_in_other_counts_does_not_follow(start):
    assert start(1).can_follow(start(0))
    assert not replace(start(1), settings=replace(start(1).settings, scale=3.0)).can_follow(
        start(0)
    )


def test_a_running_edge_follows_a_release_and_a_rollback(device, calibrations):
    rest = hold("rest", 1)
    with syncing(device.folder, 3600, 1 << 20) as pipeline:
        with pytest.raises(InputError, match="another `myoloop run`"):
            syncing(device.folder, 3600, 1 << 20).__enter__()
        fleet.publish(device.store, device.id, calibrations[1])
        device.sync()
        wait_for(lambda: pipeline.push(rest) and pipeline.version == 2, "the switch")
        Slots(device.folder).roll_back()
        wait_for(lambda: pipeline.push(rest) and pipeline.version == 1, "the switch back")


def test_a_stuck_disk_and_a_silent_host_hold_up_no_decision(device, bundles, monkeypatch, caplog):
    device.sync()
    emg, add, unstuck = hold("fist", 60), Spool.add, threading.Event()
    monkeypatch.setattr(Spool, "add", lambda *given: unstuck.wait() and add(*given))
    with socket.create_server(("127.0.0.1", 0)) as silent:
        url = f"http://127.0.0.1:{silent.getsockname()[1]}"
        replace(Enrolment.load(device.folder), url=url).save(device.folder)
        with syncing(device.folder, 1, 1 << 20) as pipeline, silent.accept()[0]:
            assert pipeline.push(emg) == Pipeline(bundles[0]).push(emg)
            unstuck.set()
            silent.close()
    assert 16 <= len(Spool(device.folder).entries()) < 60
    assert "some signal was dropped" in caplog.text


@pytest.mark.parametrize(("made_at_degrees", "left_degrees"), [(0, 90), (90, 0), (-90, 180)])
def test_a_new_bundle_does_not_throw_the_band_back(start, made_at_degrees, left_degrees):
    """It may be of today's wearing or of an older one. Its first gesture is right either way."""
    today = Wearing(turn_degrees=90)
    bundle = make_bundle(train([Wearing(turn_degrees=made_at_degrees).record(2, 2.0, seed=7)]))
    switcher, swapped = Switcher(start(0)), np.int16([1, -1, 1, 1, 1, 1, 1, 1])
    switcher.push(today.record(2, 2.0, 1).signal.emg * swapped)
    switcher.offer(Running(2, None, Pipeline(bundle), bundle.settings, "rest"))
    switcher.push(today.record(1, 3.0, 2, ["rest"]).signal.emg * swapped)
    switcher.push(today.record(1, 1.0, 3, ["rest"]).signal.emg * swapped)
    assert switcher.running.version == 2
    decisions = switcher.push(today.record(1, 1.0, 4, ["flexion"]).signal.emg * swapped)
    assert {abs(one.turn_degrees) for one in decisions} == {left_degrees}
    assert {one.gesture for one in decisions} <= {None, "rest", "flexion"}
    assert sum(one.gesture == "flexion" for one in decisions) > 8
