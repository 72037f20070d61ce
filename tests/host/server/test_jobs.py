import json

import pytest

from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.chunk import digest
from myoloop_edge.util.processes import Server
from myoloop_host.server import fleet, jobs
from myoloop_host.server.recalibration import Job, JobResult, recalibrate
from myoloop_host.server.runners import UnavailableError


@pytest.fixture
def queue_job(make_chunk):
    def queue(device, wearing=0, chunks=2):
        names = device.upload(*(make_chunk(index, wearing) for index in range(chunks)))
        assert device.check_in()["recalibrating"]
        return names

    return queue


def test_a_job_needs_enough_movement_in_one_wearing(device, make_chunk, run_job):
    device.upload(*(make_chunk(0, wearing) for wearing in range(5)))
    device.upload(*(make_chunk(index, 5, moving=0.02) for index in range(100)))
    assert not device.check_in()["recalibrating"]
    device.upload(make_chunk(1, 4))
    newest = device.upload(make_chunk(0, 6), make_chunk(1, 6))
    assert not device.check_in(waiting_chunks=1)["recalibrating"]
    assert device.check_in()["recalibrating"]
    assert device.check_in()["recalibrating"]
    given = []
    assert run_job(
        lambda job: given.extend(job.chunks) or JobResult("kept", "no change", '{"a": 1}')
    )
    assert list(map(digest, given)) == newest
    assert not device.check_in()["recalibrating"]  # Wearing 4 is past, and 6 is used.
    job = device.detail.versions[0]
    assert (job.number, job.parent, job.chunks, job.seconds) == (2, 1, newest, 12)
    assert (job.state, job.reason, job.details) == ("kept", "no change", {"a": 1})
    assert (job.sha256, device.detail.released) == (None, 1)


def test_a_wearing_is_fitted_again_as_its_movement_doubles(device, queue_job, make_chunk, run_job):
    queue_job(device)
    run_job()
    device.upload(make_chunk(2))
    assert device.check_in()["wanted_s"] == 6
    assert device.detail.why_no_job == "it needs 6 s more movement in this wearing"
    names = device.upload(*map(make_chunk, range(3, 120)))
    assert device.check_in()["recalibrating"]
    run_job()
    job = device.detail.versions[0]
    assert (job.parent, job.chunks, job.seconds, device.detail.released) == (1, names[17:], 600, 3)
    queue_job(device, wearing=1)
    assert device.detail.versions[0].parent == 3


def test_an_earlier_wearings_signal_earns_no_job(device, make_chunk):
    device.upload(make_chunk(0), make_chunk(1))
    assert not device.check_in(wearing=f"{1:032x}")["recalibrating"]


@pytest.mark.parametrize("event", ["wearing", "calibration"])
def test_a_job_that_is_overtaken_is_not_released(device, queue_job, calibrations, run_job, event):
    queue_job(device)
    if event == "wearing":
        device.check_in(wearing=f"{1:032x}")
    else:
        fleet.publish(device.store, device.id, calibrations[2])
    released = device.detail.released
    run_job()
    assert device.detail.released == released
    assert f"not released, as a new {event}" in device.store.version(device.id, 2)["reason"]


def test_a_pin_outlasts_a_running_job_and_stops_new_ones(device, queue_job, make_chunk, run_job):
    queue_job(device)
    fleet.pin(device.store, device.id, 1)
    run_job()
    assert (device.detail.released, device.detail.versions[0].state) == (1, "accepted")
    assert "not released" in device.detail.versions[0].reason
    device.upload(make_chunk(0, 1), make_chunk(1, 1))
    assert not device.check_in()["recalibrating"]
    fleet.pin(device.store, device.id, None)
    assert not device.check_in(held=True)["recalibrating"]
    assert device.check_in()["recalibrating"]
    assert device.detail.versions[0].parent == 1


def test_a_failing_job_is_shown_and_blocks_nobody(enrol, queue_job, run_job):
    def crash(job):
        raise MemoryError("no room")

    unlucky, other = enrol("unlucky"), enrol("other")
    queue_job(unlucky)
    queue_job(other)
    run_job(crash)
    run_job()
    assert (unlucky.detail.latest_state, other.detail.latest_state) == ("queued", "accepted")
    while run_job(crash):
        pass
    failed = unlucky.detail.versions[0]
    assert (failed.state, failed.reason) == ("failed", "attempt 3 of 3: no room")
    (unlucky.store.files(unlucky.id) / "1.model").write_bytes(b"rot")
    queue_job(unlucky, 1)
    run_job(recalibrate)
    assert "not a Myoloop model" in unlucky.detail.versions[0].reason
    assert (unlucky.detail.latest_state, unlucky.detail.released) == ("failed", 1)


def test_a_job_outlasts_an_absent_cluster_and_a_dead_server(device, queue_job, run_job):
    def absent(job):
        raise UnavailableError("the cluster has no workers")

    def die(job):
        raise SystemExit

    queue_job(device)
    for _ in range(2 * jobs.MAX_ATTEMPTS):
        assert run_job(absent)
    assert device.detail.versions[0].reason == "the cluster has no workers"
    with pytest.raises(SystemExit):
        run_job(die)
    assert not run_job()
    jobs.recover(device.store)
    assert run_job()
    assert device.detail.released == 2


def test_an_old_device_gets_bundles_of_version_1(device, make_chunk, run_job, ask, tmp_path):
    def fetch(**report):
        answer = ask("POST", "/v1/device/check-in", device.token, report)[1]
        release = json.loads(answer["release"])
        data = ask("GET", f"/v1/device/bundles/{release['version']}", device.token)[1]
        assert digest(data) == release["sha256"]
        (tmp_path / "bundle").write_bytes(data)
        return release, Bundle.load(tmp_path / "bundle").version

    assert fetch(version=None, sequence=0)[1] == 1
    device.upload(*map(make_chunk, range(7)))
    fetch(version=1, sequence=1)
    run_job(recalibrate)
    release, format_version = fetch(version=1, sequence=1)
    assert (release["version"], format_version) == (2, 1)
    upgraded, format_version = fetch(
        version=2, sequence=2, sha256=release["sha256"], bundle_format=2
    )
    assert (upgraded["sequence"], format_version) == (3, 2)


def test_a_real_cluster_gives_what_a_local_job_gives(device, queue_job, tmp_path):
    from distributed import Client, LocalCluster

    def forbid_the_servers_disk(folder=str(device.store.folder)):
        import sys

        def audit(event, arguments):
            if event in ("open", "sqlite3.connect") and folder in str(arguments[0]):
                raise PermissionError("the worker has no shared disk")

        sys.addaudithook(audit)

    names, files = queue_job(device, chunks=7), device.store.files(device.id)
    options = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        client.run(forbid_the_servers_disk)
        with Server(device.store.folder, "--cluster", cluster.scheduler_address) as server:
            server.until(lambda: not device.check_in()["recalibrating"], "the job")
        assert client.run(lambda dask_worker: dask_worker.state.executed_count).popitem()[1] == 1
    chunks = [(files / f"{name}.chunk").read_bytes() for name in names]
    model, bundle = ((files / name).read_bytes() for name in ("1.model", "1.bundle"))
    local = recalibrate(Job(model, chunks, bundle, [bundle]))
    job = device.detail.versions[0]
    assert (job.state, job.reason, job.sha256) == (
        "accepted",
        local.reason,
        digest(local.files.bundle),
    )
