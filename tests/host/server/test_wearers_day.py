"""What can go wrong for a wearer, on real recordings, between a real device and the server."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_edge.inference.labels import sample_labels, window_labels
from myoloop_edge.sync.device import Device
from myoloop_edge.sync.recorder import CHUNK_S
from myoloop_host import train
from myoloop_host.adaptation.adapt import Adaptation, adapt
from myoloop_host.bench.electrode_faults import kill_channels
from myoloop_host.server import fleet, judging
from myoloop_host.server.recalibration import JobResult, recalibrate


@pytest.fixture(scope="module")
def recording(shared):
    """The owner's band is turned between wearings 1 and 2."""
    return cache(
        lambda name, person="s00": Recording.load(shared / f"data/shift/{person}/{name}.npz")
    )


@pytest.fixture(scope="module")
def calibration_of(recording):
    return cache(lambda name: fleet.Calibration.of(train([recording(name)])))


@pytest.fixture
def device(enrol, calibration_of):
    device = enrol(calibration=calibration_of("01-fit"))
    device.sync()
    return device


@pytest.fixture
def put_on(device, run_job):
    return partial(Worn, device, partial(run_job, recalibrate))


class Worn:
    """One wearing. The device's threads are steps here, and its clocks follow the signal."""

    def __init__(self, enrolled, run_job, online=True):
        self.seconds, self._online, self._run_job = 0, online, run_job
        self.device = Device(enrolled.folder, CHUNK_S, 1 << 30, clocks=lambda: (self.seconds,) * 2)
        self.device.sync_due.set()

    def play(self, emg):
        """It syncs only when it asks to, never on the clock."""
        device, second = self.device, round(self.device.settings.rate_hz)
        for start in range(0, len(emg), second):
            device.follow()
            while self._online and device.sync_due.is_set() and device.sync().recalibrating:
                self._run_job()
                device.sync_due.set()
            device.push(emg[start : start + second])
            self.seconds += 1
            while not device.unspooled.empty():
                device.spool_next()
        return self

    def right(self, test):
        """The share of the movement that the running bundle decides rightly."""
        gestures, pipeline = self.device.gestures, self.device.running.pipeline
        truth = window_labels(self.device.settings, sample_labels(test, gestures, ""))
        pipeline.reset()
        pairs = zip(truth, pipeline.push(test.signal.emg), strict=True)
        rest = gestures.index(self.device.running.rest)
        return np.mean([one.gesture == gestures[n] for n, one in pairs if n not in (-1, rest)])


def jobs(device):
    return [version for version in device.detail.versions if version.wearing]


def test_yesterdays_spool_does_not_replace_todays_model(device, put_on, recording):
    put_on(online=False).play(recording("02-fit").signal.emg)
    today = put_on().play(recording("01-test").signal.emg[:1000])
    assert (device.detail.stored_chunks > 2, jobs(device), today.device.version) == (True, [], 1)
    assert today.right(recording("01-test")) > 0.85


def test_a_bundle_that_comes_after_its_wearing_is_declined(device, put_on, recording, run_job):
    put_on(online=False).play(recording("02-fit").signal.emg)
    device.sync()
    run_job(recalibrate)
    assert device.detail.released == 2
    today = put_on().play(recording("01-test").signal.emg[:1000])
    assert (today.device.version, device.detail.released) == (1, 1)
    assert "came after the wearing" in jobs(device)[0].refusal


def test_spooled_signal_does_not_undo_a_later_calibration(
    device, put_on, recording, calibration_of
):
    put_on(online=False).play(recording("01-fit").signal.emg)
    fleet.publish(device.store, device.id, calibration_of("02-fit"))
    assert not device.sync().recalibrating
    assert device.detail.why_no_job == "its signal was recorded under an earlier calibration"
    assert put_on().right(recording("02-test")) > 0.85


def test_a_dead_electrode_is_recalibrated_and_shown(device, put_on, recording):
    worn = put_on().play(kill_channels(recording("02-fit").signal).emg)
    test = recording("02-test")
    assert jobs(device)[0].details["dead_channels"] == [3]
    assert worn.right(replace(test, signal=kill_channels(test.signal))) > 0.85
    assert "1 of 8 electrodes faulty" in device.notices


def test_a_device_that_a_dead_electrode_stops_still_earns_a_job(device, recording, make_chunk):
    """A bundle of version 1 decides nothing then, so its chunks state no movement."""
    chunks = np.array_split(kill_channels(recording("02-fit").signal).emg, 3)
    device.upload(*(make_chunk(index, emg=emg, moving=0.0) for index, emg in enumerate(chunks)))
    assert device.check_in()["recalibrating"]


def test_gestures_with_long_pauses_add_up(device, put_on, recording):
    fit, worn = recording("02-fit"), put_on(online=False)
    rest = np.resize(fit.signal.emg[fit.label == fit.gestures.index("rest")], (388 * 200, 8))
    for gestures in np.array_split(
        fit.signal.emg[fit.label != fit.gestures.index("rest")][: 36 * 200], 3
    ):
        worn.play(gestures).play(rest)
    assert device.sync().recalibrating
    assert len({use.wearing for use in device.detail.uses}) == 1
    assert jobs(device)[0].seconds > 36


@pytest.mark.parametrize("person", ["s04", "s02"])
def test_another_person_is_flagged_and_costs_the_owner_nothing(device, put_on, recording, person):
    put_on().play(recording("02-fit", person).signal.emg)
    assert device.notices["was worn by someone else, or needs a calibration"] == "urgent"
    owner = put_on(online=False).play(recording("01-fit").signal.emg)
    assert (owner.device.version, owner.right(recording("01-test")) > 0.85) == (1, True)


def test_the_owner_gets_the_calibration_back_from_a_strangers_bundle(
    device, put_on, recording, calibration_of, run_job, make_chunk
):
    """Should the judge let one through, the device finds it out with no host."""
    stranger = fleet.Calibration.of(train([recording("01-fit", "s04")])).files
    device.upload(make_chunk(0), make_chunk(1))
    device.sync()
    run_job(lambda _: JobResult("accepted", "", files=stranger))
    device.sync()
    owner = put_on(online=False)
    assert owner.device.version == 2
    assert owner.play(recording("01-fit").signal.emg[: 25 * 200]).device.version == 1
    device.sync()
    assert "from an earlier wearing" in jobs(device)[-1].refusal
    assert (device.detail.released, device.detail.rollback_to) == (1, None)


def test_a_bundle_that_fits_worse_never_decides(device, recording, run_job):
    stranger = fleet.Calibration.of(train([recording("01-fit", "s04")])).files
    worn = Worn(device, partial(run_job, lambda _: JobResult("accepted", "", files=stranger)))
    worn.play(recording("01-fit").signal.emg)
    assert {use.version for use in device.detail.uses} == {1}
    assert jobs(device)[-1].refusal.startswith("version 2 recognised")


def test_every_method_is_judged(recording, monkeypatch):
    model, turned = train([recording("01-fit")]), recording("02-fit").signal
    rest = replace(
        turned, emg=turned.emg[recording("02-fit").label == model.gestures.index("rest")]
    )

    def careless(model, signals, method=None):
        """Any method but the default accepts all, and leaves the band as it was."""
        return Adaptation(model, True, "accepted", {}) if method else adapt(model, signals)

    monkeypatch.setattr(judging, "adapt", careless)
    assert not judging.adapt_under_judgement(model, [rest], "mv").accepted
    verdict = judging.adapt_under_judgement(model, [turned], "mv")
    assert (verdict.accepted, "of the holds alike" in verdict.reason) == (False, True)
    monkeypatch.setattr(judging, "adapt", lambda model, signals, **_: adapt(model, signals))
    assert judging.adapt_under_judgement(model, [turned], "mv").accepted
