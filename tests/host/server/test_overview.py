"""What an operator is told of a device."""

import pytest
from prometheus_client.parser import text_string_to_metric_families

from myoloop_host.server import fleet, overview


@pytest.fixture
def wear(make_chunk):
    """Uploads 24 s, which the device's bundle read as `shares` says."""

    def upload(device, wearing=0, **shares):
        shares = {"unknown": 0.0, "faulted": 0.0} | shares
        device.upload(*(make_chunk(index, wearing, **shares) for index in range(4)))

    return upload


@pytest.mark.parametrize(
    ("shares", "notice"),
    [
        ({"moving": 0.0, "faulted": 1.0}, "faults stopped 100% of its decisions"),
        ({"unknown": 0.75, "confidence": 0.9}, "recognised only 25% of the movement"),
        ({"moving": 0.0, "unknown": 1.0}, "recognises not even rest"),
    ],
)
def test_a_hand_that_does_not_work_comes_first(enrol, wear, store, shares, notice):
    working, stopped = enrol("a"), enrol("b")
    wear(working)
    wear(stopped, **shares)
    for device in (working, stopped):
        device.check_in(waiting_chunks=1)
    assert (working.notices, stopped.notices[notice]) == ({}, "urgent")
    assert [device.name for device in overview.devices(store)] == ["b", "a"]


def test_the_running_bundle_is_told_from_the_installed_one(device, calibrations):
    fleet.publish(device.store, device.id, calibrations[1])
    device.check_in(running=device.store.bundle_sha256(device.id, 1), waiting_chunks=500)
    detail = device.detail
    assert (detail.running, detail.installed, detail.backlog_chunks) == (1, 2, 500)
    assert {"has not switched to version 2", "has much signal still to send"} < set(device.notices)
    assert detail.why_no_job == "it is still uploading"


@pytest.mark.parametrize(("unknown", "target"), [(0.1, 2), (0.6, 1)])
def test_a_rollback_passes_over_a_version_that_did_worse(
    device, calibrations, wear, unknown, target
):
    for calibration in calibrations[1:]:
        fleet.publish(device.store, device.id, calibration)
    wear(device, 1, version=2, unknown=unknown)
    wear(device, 2, version=3, unknown=0.1)
    assert device.detail.rollback_to == target


def test_metrics_are_for_operators(enrol, wear, ask, store):
    device = enrol(name := 'a "quoted\\" name')
    wear(device, unknown=0.75)
    device.check_in(waiting_chunks=3)
    assert ask("GET", "/metrics", device.token)[0] == 403
    text = ask("GET", "/metrics", fleet.add_operator(store, "desk"))[1].decode()
    found = {
        (sample.name.removeprefix("myoloop_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    assert (found["devices",], found["device_unknown_ratio", name]) == (1, 0.75)
    assert (found["device_backlog_chunks", name], found["device_notices", name, "urgent"]) == (3, 1)
