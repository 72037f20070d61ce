"""Faults of the wearer's day and of the operator's: stale signal, restores and keys."""

import shutil
import signal
import zipfile
from collections.abc import Callable
from dataclasses import replace

from myoloop_edge.data.recording import Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.sync.chunk import digest, pack, unpack
from myoloop_edge.sync.enrolment import Enrolment
from myoloop_edge.sync.presence import Presence
from myoloop_edge.sync.spool import Spool
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.processes import run_command
from myoloop_host.bench.electrode_faults import kill_channels
from myoloop_host.bench.sync.loop import ENOUGH_S, Loop
from myoloop_host.server import backup, fleet, keys, overview, privacy
from myoloop_host.server.store import Store

_RECOGNISED = 0.5


def outdate_the_spool(loop: Loop) -> None:
    """While the link is down, a new wearing or a new calibration follows enough movement."""
    spool = Spool(loop.folder)

    def unsent_movement() -> set[str] | None:
        entries = [entry for entry in spool.waiting() if entry.sha256 not in loop.relay.offered]
        moving_s = sum(unpack(entry.path.read_bytes())[0].moving_s for entry in entries)
        return {entry.sha256 for entry in entries} if moving_s > ENOUGH_S else None

    with loop.relay.down():
        outdated = loop.edge.until(unsent_movement, "a backlog")
        if loop.random.random() < 0.5:
            loop.publish()
        else:
            loop.restart(loop.edge, signal.SIGTERM)
            loop.check_deciding()
    loop.outdated |= outdated
    loop.edge.until(lambda: outdated <= loop.relay.acknowledged, "the backlog's upload")


def kill_an_electrode(loop: Loop) -> None:
    path = loop.scratch / "dead.npz"
    if not path.exists():
        Recording(kill_channels(Wearing(day=1).record(200).signal)).save(path)
    with loop.worn_on(f"file:{path}"):
        _until_a_verdict(loop)
        if overview.detail(loop.store, loop.device).electrodes.count("flat") != 1:
            raise CheckError("the dashboard does not show the dead electrode")


def lend_the_band(loop: Loop) -> None:
    """Another person wears it until a job has ended. The owner must then be recognised again."""
    with loop.worn_on(f"sim:person={loop.random.randrange(1, 1000)}"):
        _until_a_verdict(loop)
    is_of_this_run = _follow_wearings(loop)

    def is_recognised() -> bool:
        uses = overview.detail(loop.store, loop.device).uses
        return any(is_of_this_run(u.wearing) and (u.recognised or 0) > _RECOGNISED for u in uses)

    loop.edge.until(is_recognised, "the owner's gestures")


def spool_a_foreign_chunk(loop: Loop) -> None:
    """As when a spool is copied to the wrong device."""
    stored = next(loop.store.files(loop.device).glob("*.chunk"))
    header, emg = unpack(stored.read_bytes())
    wearing = loop.random.randbytes(16).hex()
    data = pack(replace(header, device="0123456789abcdef", wearing=wearing), emg)
    path = loop.folder / "spool" / f"{0:010}-{digest(data)}.active"
    (loop.scratch / "foreign").write_bytes(data)
    (loop.scratch / "foreign").rename(path)
    loop.edge.until(lambda: not path.exists(), "the chunk's upload")
    if digest(data) in loop.relay.acknowledged:
        raise CheckError("the server took another device's chunk")
    path.with_suffix(".refused").unlink()
    loop.lost.add(digest(data))


def lose_a_stored_chunk(loop: Loop) -> None:
    """An export names it and goes on, and a restore beside the running server brings it back."""
    saved, exported = loop.scratch / "backup.zip", loop.scratch / "export.zip"
    name = loop.random.choice(sorted(loop.relay.acknowledged - loop.lost))
    backup.back_up(loop.store, saved)
    (path := loop.store.files(loop.device) / f"{name}.chunk").unlink()
    missing = privacy.export_wearer(loop.store, "trial", exported)
    with zipfile.ZipFile(exported) as archive:
        if missing != [path] or not any(".npz" in member for member in archive.namelist()):
            raise CheckError("the export did not go on past a missing chunk")
    backup.restore(loop.data, saved)


def lose_the_data_folder(loop: Loop) -> None:
    """The device has moved on since the backup. What is published next must still reach it."""
    saved, safe = loop.scratch / "backup.zip", set(loop.relay.acknowledged)
    backup.back_up(loop.store, saved)
    loop.until_calibrated(loop.publish())
    loop.server.stop(signal.SIGKILL)
    loop.lost |= loop.relay.offered - safe
    loop.store.__exit__()
    shutil.rmtree(loop.data)
    backup.restore(loop.data, saved)
    loop.store = Store(loop.data)
    if fleet.identify(loop.store, Enrolment.load(loop.folder).token):
        raise CheckError("a restored token works before it is confirmed")
    fleet.confirm(loop.store, loop.device)
    published = loop.publish()
    loop.server.start()
    loop.until_calibrated(published)


def change_the_key(loop: Loop) -> None:
    if loop.random.random() < 0.7:
        key = keys.rotate(loop.store)
    else:
        (loop.data / keys.CURRENT).unlink()
        key = keys.rotate(loop.store, lost=True)
        run_command("sync", loop.folder, "--trust-key", key)
    loop.edge.until(lambda: keys.usable(loop.store) == {key}, "the old key's end")
    loop.until_calibrated(loop.publish())


def _follow_wearings(loop: Loop) -> Callable[[str | None], bool]:
    """A test for the wearings of the edge's current run. A revised turn starts another."""
    seen = set[str]()
    loop.check_deciding()

    def is_of_this_run(wearing: str | None) -> bool:
        if (presence := Presence.load(loop.folder)) and presence.sha256:
            seen.add(presence.wearing)
        return wearing in seen

    return is_of_this_run


def _until_a_verdict(loop: Loop) -> None:
    is_of_this_run = _follow_wearings(loop)

    def has_ended() -> bool:
        latest = overview.versions(loop.store, loop.device, 5)
        jobs = [job for job in latest if is_of_this_run(job.wearing)]
        if failed := [job for job in jobs if job.state == "failed"]:
            raise CheckError(f"a job failed: {failed[0].reason}")
        return any(job.state in ("accepted", "kept") for job in jobs)

    loop.edge.until(has_ended, "a verdict")
