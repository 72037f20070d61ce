import random
import shutil
import zipfile

import pytest

from myoloop_edge import CheckError
from myoloop_edge.sync.chunk import digest
from myoloop_host.server import fleet
from myoloop_host.server.store import DATABASE


@pytest.fixture
def run_fleet(myoloop, store):
    def run(*arguments):
        result = myoloop("fleet", *arguments, "--data", store.folder)
        assert result.returncode == 0, result.stderr
        return result.stdout

    return run


@pytest.fixture
def saved(device, make_chunk, run_fleet, tmp_path):
    """A backup of a device that has version 1 and one chunk."""
    device.spool(make_chunk())
    device.sync()
    run_fleet("backup", "-o", tmp_path / "backup.zip")
    return tmp_path / "backup.zip"


def lose_everything(store):
    """As a new disk would have it, under the running server."""
    store.run("DELETE FROM devices")
    store.run("DELETE FROM operators")
    shutil.rmtree(store.folder / "devices")
    (store.folder / "signing.key").unlink()


@pytest.mark.parametrize("syncs_first", [True, False])
def test_a_publish_after_a_restore_arrives(device, saved, calibrations, run_fleet, syncs_first):
    fleet.publish(device.store, device.id, calibrations[1])
    device.sync()
    lose_everything(device.store)
    assert "cannot sync: left-arm" in run_fleet("restore", saved)
    with pytest.raises(CheckError, match="401"):
        device.sync()
    assert "Confirmed left-arm" in run_fleet("confirm")
    if syncs_first:
        device.sync()
        assert device.state.sha256 == digest(calibrations[1].files.bundle)
        assert device.notices["runs a calibration that is lost here; publish it"] == "urgent"
    fleet.publish(device.store, device.id, calibrations[2])
    device.sync()
    assert (device.state.version, device.state.sha256) == (3, digest(calibrations[2].files.bundle))
    assert (device.detail.installed, device.detail.stored_chunks) == (3, 1)


def test_a_restore_undoes_no_revocation_and_no_erasure(device, saved, run_fleet):
    run_fleet("revoke", "left-arm")
    assert "stay revoked: left-arm" in run_fleet("restore", saved)
    assert device.put(b"")[0] == 401
    run_fleet("erase", "left-arm", "--yes")
    assert "stay erased" in run_fleet("restore", saved)
    assert not device.store.files(device.id).exists()


def test_an_operators_token_does_not_come_back(device, run_fleet, ask, tmp_path):
    token = fleet.add_operator(device.store, "desk")
    run_fleet("backup", "-o", tmp_path / "backup.zip")
    lose_everything(device.store)
    assert "`myoloop fleet operator`: desk" in run_fleet("restore", tmp_path / "backup.zip")
    assert ask("GET", "/v1/devices", token)[0] == 401


def test_a_restore_mends_files_and_keeps_what_is_newer(device, saved, calibrations, run_fleet):
    fleet.publish(device.store, device.id, calibrations[1])
    files = {path: path.read_bytes() for path in device.store.files(device.id).iterdir()}
    next(path for path in files if path.suffix == ".chunk").unlink()
    (device.store.files(device.id) / "1.model").write_bytes(b"rot")
    assert "0 devices and 2 files" in run_fleet("restore", saved)
    assert {path: path.read_bytes() for path in files} == files
    assert device.detail.released == 2


def test_a_file_that_is_no_backup_is_named(refused, tmp_path):
    (tmp_path / "words").write_text("words")
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()
    for name, cause in [("none", "no such file"), ("words", "damaged"), ("empty.zip", "not from")]:
        assert cause in refused("fleet", "restore", tmp_path / name, "--data", tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_damaged_backup_is_restored_or_refused_in_words(saved, myoloop, tmp_path):
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    chance, spoilt, codes = random.Random(0), tmp_path / "spoilt.zip", set()

    def damaged(data):
        data = bytearray(data)
        used = [place for place, byte in enumerate(data) if byte]
        data[chance.choice(used)] = chance.randrange(256)
        return bytes(data)

    for case in range(60):
        with zipfile.ZipFile(spoilt, "w") as archive:
            for name, data in members.items():
                archive.writestr(name, damaged(data) if name == DATABASE and case % 4 else data)
        if case % 4 == 0:
            spoilt.write_bytes(damaged(spoilt.read_bytes()))
        result = myoloop("fleet", "restore", spoilt, "--data", tmp_path / f"restored-{case}")
        assert result.returncode == 0 or len(result.stderr.splitlines()) == 1
        codes.add(result.returncode)
    assert codes == {0, 2}


def test_a_device_follows_each_new_key(device, enrol, calibrations, run_fleet):
    absent = enrol("absent")
    for version in (2, 3):
        run_fleet("rotate-key")
        fleet.publish(device.store, device.id, calibrations[version - 1])
        device.sync()
        assert device.state.version == version
    assert len(list(device.store.folder.glob("*.key"))) == 2
    absent.sync()
    assert (absent.state.version, len(list(device.store.folder.glob("*.key")))) == (1, 1)


def test_the_ways_back_from_a_lost_key(device, saved, run_fleet, myoloop, refused, tmp_path):
    key = device.store.folder / "signing.key"
    key.unlink()
    assert "trusts a signing key that is lost" in run_fleet("list")
    run_fleet("export", "left-arm", "-o", tmp_path / "out.zip")
    assert "fleet restore" in refused("serve", "--data", device.store.folder, "--port", 0)
    run_fleet("restore", saved)
    device.sync()

    key.unlink()
    public = run_fleet("rotate-key", "--lost").split()[-1]
    with pytest.raises(CheckError, match="did not sign"):
        device.sync()
    assert myoloop("sync", device.folder, "--trust-key", public).returncode == 0
    device.sync()
    assert "lost" not in run_fleet("list")

    key.unlink()
    run_fleet("revoke", "left-arm")
    run_fleet("erase", "left-arm", "--yes")
