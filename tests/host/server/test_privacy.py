import json
import time
import zipfile
from types import SimpleNamespace

import numpy as np

from myoloop_edge import Signal
from myoloop_host import Model
from myoloop_host.server import fleet, privacy

DAY_S = 86400


def stored(device):
    return {path.name for path in device.store.files(device.id).iterdir()}


def test_retention_spares_what_is_new_or_in_use(device, calibrations, make_chunk, run_job):
    device.upload(make_chunk(0, 9))
    for calibration in calibrations[1:]:
        fleet.publish(device.store, device.id, calibration)
    queued = device.upload(make_chunk(0), make_chunk(1))
    device.check_in(version=2, sequence=2)
    everything = stored(device)
    privacy.expire(device.store, time.time() + DAY_S, 2 * DAY_S)
    assert stored(device) == everything
    (device.store.files(device.id) / ".left-by-a-crash.partial").touch()
    privacy.expire(device.store, time.time() + 3 * DAY_S, 2 * DAY_S)
    in_use = {"2.model", "2.bundle", "3.model", "3.bundle"}
    assert stored(device) == in_use | {f"{name}.chunk" for name in queued}
    run_job()
    device.check_in()
    privacy.expire(device.store, time.time() + 3 * DAY_S, 2 * DAY_S)
    assert (stored(device), device.detail.stored_chunks) == ({"4.model", "4.bundle"}, 0)
    assert [one.sha256 is not None for one in device.detail.versions] == [True, False, False, False]


def test_a_wrong_clock_deletes_nothing_early(device, make_chunk, monkeypatch):
    device.upload(make_chunk(0), make_chunk(1))
    device.store.run("UPDATE chunks SET received_at = 0 WHERE position = 1")
    ahead_s, counts = [0], []

    def wait(_):
        counts.append(device.detail.stored_chunks)
        ahead_s[0] = 0 if len(counts) == 1 else 400 * DAY_S
        return len(counts) == 4

    clock = SimpleNamespace(time=lambda: time.time() + ahead_s[0], monotonic=time.monotonic)
    monkeypatch.setattr(privacy, "time", clock)
    privacy.keep_expiring(device.store, 30, SimpleNamespace(wait=wait))
    assert counts == [2, 2, 2, 0]  # Only a clock that has held for a whole wait is believed.


def test_one_wearer_is_exported_and_erased(enrol, store, make_chunk, run_job, myoloop, refused):
    wearer, data = "Wearer Ünë", ("--data", store.folder)
    left, right = enrol("left-hand", wearer=wearer), enrol("right-hand", wearer=wearer)
    other, chunks = enrol("other"), [make_chunk(index, 0xABCDEF) for index in range(2)]
    names = left.upload(*chunks)
    left.check_in()
    other.upload(make_chunk(3))

    out = store.folder.parent / "out"
    assert myoloop("fleet", "export", wearer, "-o", out.with_suffix(".zip"), *data).returncode == 0
    with zipfile.ZipFile(out.with_suffix(".zip")) as archive:
        archive.extractall(out)
    assert {path.name for path in out.iterdir()} == {left.id, right.id}
    (recording,) = out.rglob("*.npz")
    assert np.array_equal(Signal.load(recording).emg, np.concatenate([emg for _, emg in chunks]))
    assert Model.load(out / right.id / "versions/1.model").gestures
    facts = json.loads((out / left.id / "device.json").read_text())
    assert (facts["wearer"], facts["versions"][0]["chunks"]) == (wearer, names)

    def erase_meanwhile(model, chunks):
        assert myoloop("fleet", "erase", wearer, "--yes", *data).returncode == 0
        raise OSError("gone")

    assert "add --yes" in refused("fleet", "erase", wearer, *data)
    assert run_job(erase_meanwhile)
    remains = b"".join(path.read_bytes() for path in store.folder.rglob("*") if path.is_file())
    for trace in (wearer, "left-hand", left.id, right.id, chunks[0][0].wearing, *names):
        assert trace.encode() not in remains
    assert [path.name for path in (store.folder / "devices").iterdir()] == [other.id]
    assert (left.put(b"")[0], other.detail.stored_chunks) == (401, 1)
    assert "no wearer named" in refused("fleet", "erase", wearer, "--yes", *data)
