"""The Myo through the real bleak and a real D-Bus, with a stand-in for BlueZ and the band."""

import subprocess
import sys
import threading
from contextlib import closing

import numpy as np
import pytest
from bluez_stand_in import EMG

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.live.feed import Feed, Outage, Samples
from myoloop_edge.sources import make_source, myo

MINE, THEIRS = "C8:2F:84:E5:88:AF", "D1:00:00:00:00:02"
SET_UP, GOODBYE = ["090101", "0a0102", "030101", "0103020000"], ["0103000000", "090100"]


@pytest.fixture
def band(bluez, monkeypatch):
    monkeypatch.setattr(myo, "_SCAN_S", 1.0)
    return bluez.add_band(MINE, "Mine")


@pytest.fixture
def refusal(refused, tmp_path):
    return lambda source=f"myo:{MINE}": refused(
        "record", "--source", source, "-o", tmp_path / "a.npz"
    )


@pytest.fixture
def other_process(band, until, tmp_path):
    """A `myoloop record` that is reading the band."""
    record = ["record", "--source", f"myo:{MINE}", "--unlabelled", "-o", tmp_path / "other.npz"]
    command = [sys.executable, "-m", "myoloop_edge", *record]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            until(lambda: band.commands == SET_UP)
            yield process
        finally:
            process.kill()


def test_it_streams_raw_emg_awake_and_counts_missed_packets(bluez, band, take):
    band.skipped_packets = (20, 21)
    with closing(make_source(f"myo:{MINE.lower()}", Overrides())) as source:
        assert source.open().rate_hz == 200
        samples, lost = take(source, 96)
    assert np.array_equal(samples[:96], np.delete(EMG[:100], range(40, 44), axis=0))
    assert lost == 4
    assert band.commands == SET_UP + GOODBYE
    assert not bluez.is_connected(band)


def test_a_link_left_by_a_killed_process_is_listed_and_taken_over(
    bluez, band, other_process, until, take, refusal
):
    other_process.kill()
    until(lambda: not bluez.is_heard(band))
    assert bluez.is_connected(band)
    assert f"myo:{MINE} (Mine)" in refusal("myo")
    with closing(make_source(f"myo:{MINE.lower()}", Overrides())) as source:
        source.open()
        samples, lost = take(source, 60)
    assert np.array_equal(samples[:60], EMG[:60])
    assert (lost, band.connections, bluez.is_connected(band)) == (0, 1, False)


def test_a_band_that_a_living_process_reads_is_left_to_it(bluez, band, other_process, refusal):
    assert "another program is using the Myo" in refusal()
    assert (band.commands, bluez.is_heard(band), other_process.poll()) == (SET_UP, True, None)


def test_a_band_that_is_read_through_a_socket_is_left_alone_too(bluez, band, refusal):
    bluez.lend(band)
    assert "another program is using the Myo" in refusal()
    assert (band.commands, bluez.is_connected(band)) == ([], True)


def test_a_band_that_goes_away_and_comes_back_is_set_up_again(bluez, band, until):
    def wait_for(wanted):
        return until(lambda: wanted(event := next(events)) and event)

    with Feed.of(f"myo:{MINE}", Overrides()) as feed:
        feed.connect()
        events = iter(feed)
        wait_for(lambda event: isinstance(event, Samples))
        clients = len(bluez.clients)
        for _ in range(3):
            bluez.take_away(band)
            wait_for(lambda event: isinstance(event, Outage) and event.name == "disconnected")
            band.in_reach = True
            first = wait_for(lambda event: isinstance(event, Samples))
            assert first.fresh
            assert np.array_equal(first.values[:2], EMG[:2])
        # The system's bus allows a user only so many connections, so none may be left behind.
        assert len(bluez.clients) <= clients
    assert band.commands == SET_UP + ["090101", "0a0102", "0103020000"] * 3 + GOODBYE


def test_nobody_elses_myo_is_connected(bluez, band, refusal, monkeypatch):
    band.in_reach, neighbour = False, bluez.add_band(THEIRS, "Neighbour")
    assert refusal("myo").endswith(f"--source myo:{THEIRS} (Neighbour)")
    monkeypatch.setattr(myo, "_CONNECT_S", 1.0)
    assert "move it to wake it" in refusal()
    assert neighbour.connections == 0


def test_another_kind_of_device_is_refused(bluez, refusal):
    watch = bluez.add_band(MINE, "Watch", service="0000180d-0000-1000-8000-00805f9b34fb")
    assert "is not a Myo" in refusal()
    assert not bluez.is_connected(watch)


@pytest.mark.parametrize(
    ("adapter", "radio", "said"),
    [
        ({"PowerState": "off-blocked"}, {}, "run sudo rfkill unblock bluetooth"),
        ({}, {"type": "bluetooth", "soft": 1, "hard": 0}, "run sudo rfkill unblock bluetooth"),
        ({}, {"type": "bluetooth", "soft": 1, "hard": 1}, "blocked by a switch"),
        ({}, {"type": "wlan", "soft": 1, "hard": 0}, "run bluetoothctl power on"),
    ],
)
def test_an_adapter_that_is_off_is_refused_with_the_remedy(
    bluez, band, machine, refusal, adapter, radio, said
):
    bluez.set_adapter(Powered=False, **adapter)
    machine("sys/class/rfkill/rfkill0", **radio)
    assert said in refusal()
    assert said in refusal("myo")


def test_what_else_bluetooth_may_lack_is_named(bluez, refusal, monkeypatch, tmp_path):
    bluez.remove_adapter()
    assert "no Bluetooth adapter" in refusal()
    bluez.denies_access = True
    assert "usermod -aG bluetooth" in refusal()
    bluez.stop_service()
    assert "is not running; run sudo apt install bluez" in refusal()
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/none")
    assert "cannot be reached on D-Bus" in refusal()


def test_waiting_names_each_new_cause_once_and_ends_when_it_is_mended(bluez, band, until, caplog):
    bluez.set_adapter(Powered=False, PowerState="off")

    def boot():
        until(lambda: "adapter is off" in caplog.text)
        bluez.set_adapter(PowerState="off-blocked")
        until(lambda: "rfkill unblock" in caplog.text)
        asked = len(bluez.calls)
        until(lambda: len(bluez.calls) > asked)
        bluez.set_adapter(Powered=True, PowerState="on")

    (booting := threading.Thread(target=boot)).start()
    with Feed.of(f"myo:{MINE}", Overrides(), wait=True) as feed:
        assert feed.connect()[0].channels == 8
    booting.join()
    assert caplog.text.count("waiting for the source") == 2
