import json
import urllib.request
import zipfile
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.release import Release
from myoloop_edge.sync.slots import Slots
from myoloop_edge.util.processes import Server
from myoloop_host.server import overview
from myoloop_host.server.store import Store

pytestmark = pytest.mark.holding("server")


def test_a_device_starts_and_rolls_back_with_no_host(myoloop, folder):
    device = folder / "device"
    status = json.loads(myoloop("sync", device, "--status", "--json").stdout)
    assert (status["version"], status["previous_version"], status["waiting_chunks"]) == (2, 1, 2)
    assert Slots(device).start()[0] == 2
    assert myoloop("sync", device, "--rollback").returncode == 0
    assert Slots(device).start()[0] == 1


def test_a_release_still_verifies(folder):
    signed, device = json.loads((folder / "release.json").read_text()), folder / "device"
    release = Release.verify(signed["release"], signed["signature"], Enrolment.load(device))
    assert (release.version, release.sha256) == (2, Slots(device).state().sha256)


def test_the_servers_folder_gives_back_its_signal(myoloop, folder):
    myoloop("fleet", "export", "wearer-1", "--data", folder / "server", "-o", folder / "all.zip")
    with zipfile.ZipFile(folder / "all.zip") as archive:
        (name,) = (name for name in archive.namelist() if name.endswith(".npz"))
        emg = Recording.load(archive.extract(name, folder)).signal.emg
    # The chunks hold this simulated signal. Another numpy may round a sample the other way.
    sent = Wearing(channels=2).record(2, 1.5, 2, ("rest", "flexion", "extension")).signal.emg
    assert np.abs(emg - sent).max() <= 1


def test_the_old_spool_reaches_the_old_server_and_earns_a_new_bundle(myoloop, folder):
    device = folder / "device"
    with Server(folder / "server", "--enough", 5) as server:
        replace(Enrolment.load(device), url=server.url).save(device)
        synced = json.loads(myoloop("sync", device, "--wait", "--json").stdout)
        token = (folder / "operator.token").read_text()
        request = urllib.request.Request(
            f"{server.url}/v1/devices", headers={"Authorization": f"Bearer {token}"}
        )
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            (listed,) = json.load(answer)
    assert (synced["sent_chunks"], synced["version"]) == (2, 3)
    assert (listed["name"], listed["wearer"], listed["installed"]) == ("left-arm", "wearer-1", 3)


def test_an_old_folder_gets_no_quota_and_a_backup_of_it_restores(myoloop, folder):
    """From version 2 on, the backup too is as the release wrote it."""
    backup, restored = folder / "backup.zip", folder / "restored"
    if is_first := not backup.exists():
        myoloop("fleet", "backup", "-o", backup, "--data", folder / "server")
    assert myoloop("fleet", "restore", backup, "--data", restored).returncode == 0
    with Store(restored) as store:
        detail = overview.detail(store, store.named("left-arm")["id"])
    assert (detail.stored_chunks, detail.released, detail.rollback_to) == (2, 2, 1)
    assert (detail.quota_bytes is None) == is_first
    assert detail.stored_bytes == sum(p.stat().st_size for p in restored.glob("devices/*/*"))
