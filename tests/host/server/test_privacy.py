import json
import zipfile
from dataclasses import replace

import numpy as np

from myoloop_edge import Signal
from myoloop_host import Model
from myoloop_host.server import fleet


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

    def erase_meanwhile(job):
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


def test_an_export_goes_on_past_damage(device, calibrations, make_chunk, myoloop, tmp_path):
    rotten = replace(calibrations[0].files, bundle=b"rot")
    fleet.publish(device.store, device.id, replace(calibrations[0], files=rotten))
    lost = device.upload(*map(make_chunk, range(3)))[1]
    (device.store.files(device.id) / f"{lost}.chunk").unlink()
    out, data = tmp_path / "out.zip", ("--data", device.store.folder)
    result = myoloop("fleet", "export", "left-arm", "-o", out, *data)
    assert (result.returncode, lost in result.stderr) == (0, True)
    with zipfile.ZipFile(out) as archive:
        assert sum(name.endswith(".npz") for name in archive.namelist()) == 2
