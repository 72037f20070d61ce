"""A device's versions: their numbers, files and hashes, and which one is released."""

import time
from sqlite3 import Row
from typing import Any

from myoloop_edge.sync.chunk import digest
from myoloop_edge.util.errors import InputError
from myoloop_host.server.recalibration import Files, plain_bundle
from myoloop_host.server.store import StorageError, Store, version_files

# A version that recognised this much less of the wearer's movement was worse. The share is only
# believed once it rests on some movement.
_WORSE_FIT, _TELLING_S = 0.1, 20


def add(store: Store, device: str, **values: Any) -> int:
    """Its number is above any that the device has had, even before a restore."""
    last = store.run("SELECT max(number) FROM versions WHERE device = ?", device)[0][0]
    number: int = max(last or 0, store.device(device)["highest_version"]) + 1
    store.insert("versions", device=device, number=number, created_at=time.time(), **values)
    return number


def add_calibration(store: Store, device: str, files: Files) -> int:
    """Add and release it. The same calibration published twice counts as one."""
    same = by_hash(store, device, digest(files.bundle))
    number = add(store, device, state="calibrated", reason="given by an operator")
    is_same = same is not None and same["state"] == "calibrated"
    root = same["calibration"] if same and is_same else number
    store.update_version(device, number, calibration=root)
    keep_files(store, device, number, files)
    release_new(store, device, number)
    return number


def keep_files(store: Store, device: str, number: int, files: Files) -> None:
    names, size = version_files(number), len(files.model) + len(files.bundle)
    store.write(device, names.model, files.model)
    store.write(device, names.bundle, files.bundle)
    store.update_version(device, number, sha256=digest(files.bundle), bytes=size)
    store.count_bytes(device)


def read_files(store: Store, device: str, number: int) -> Files:
    folder, names = store.files(device), version_files(number)
    return Files((folder / names.model).read_bytes(), (folder / names.bundle).read_bytes())


def release(store: Store, device: str, number: int) -> None:
    store.run("UPDATE devices SET released=?, sequence=sequence+1 WHERE id=?", number, device)


def release_new(store: Store, device: str, number: int) -> None:
    store.update_version(device, number, replaced=store.device(device)["released"])
    release(store, device, number)


def released(store: Store, device: Row) -> Row:
    version = store.version(device["id"], device["released"])
    assert version is not None
    return version


def by_hash(store: Store, device: str, sha256: str | None, number: int | None = None) -> Row | None:
    """The version that has this bundle. Of several it is `number`, or else the newest."""
    rows = store.run(
        "SELECT * FROM versions WHERE device = ? AND ? IN (sha256, plain_sha256) "
        "ORDER BY number IS ? DESC, number DESC LIMIT 1",
        *(device, sha256, number),
    )
    return rows[0] if rows else None


def identify(store: Store, device: str, sha256: str | None, number: int | None) -> Row | None:
    """The version that a device means. One of Myoloop 0.1 gives only the number."""
    version = store.version(device, number)
    if sha256 is None or (version and sha256 in (version["sha256"], version["plain_sha256"])):
        return version
    return by_hash(store, device, sha256)


def bundle_for(store: Store, device: Row, version: Row) -> tuple[str, str]:
    """The file and the SHA-256 of this version's bundle in a format that the device runs.

    If the model has none in that format, the device gets the newer one, and says why it refuses.
    """
    names, sha256 = version_files(version["number"]), version["sha256"]
    if device["bundle_format"] != 1:
        return names.bundle, sha256
    if (plain_sha256 := version["plain_sha256"]) is None:
        plain_sha256 = sha256
        try:
            plain = plain_bundle(read_files(store, device["id"], version["number"]))
        except (InputError, OSError) as error:
            raise StorageError(f"the server cannot export for an older device: {error}") from error
        if plain:
            store.write(device["id"], names.plain_bundle, plain)
            plain_sha256 = digest(plain)
        store.update_version(device["id"], version["number"], plain_sha256=plain_sha256)
    return names.bundle if plain_sha256 == sha256 else names.plain_bundle, plain_sha256


def rollback_target(store: Store, device: str) -> int | None:
    """The last version that was released before this one, was not given up, and was no worse."""
    version: Row | None = released(store, store.device(device))
    assert version is not None
    present_fit = _fit_in_use(store, version)
    while version := store.version(device, version["replaced"]):
        earlier_fit = _fit_in_use(store, version)
        was_worse = (
            earlier_fit is not None
            and present_fit is not None
            and earlier_fit < present_fit - _WORSE_FIT
        )
        if version["sha256"] and not version["refusal"] and not was_worse:
            return int(version["number"])
    return None


def _fit_in_use(store: Store, version: Row) -> float | None:
    """In the last wearing in which it decided on enough movement."""
    rows = store.run(
        "SELECT recognised_s / moving_s FROM usage WHERE device = ? AND version = ? "
        "AND unknown_s IS NOT NULL AND moving_s >= ? ORDER BY last_chunk DESC LIMIT 1",
        *(version["device"], version["number"], _TELLING_S),
    )
    return rows[0][0] if rows else None
