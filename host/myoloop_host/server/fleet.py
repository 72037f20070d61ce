"""What operators do: enrol devices, give out and revoke tokens, and choose versions."""

import secrets
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from myoloop_edge.sync import enrolment
from myoloop_edge.sync.chunk import MAX_COUNT, digest
from myoloop_edge.sync.durable import make_folder
from myoloop_edge.util.errors import InputError
from myoloop_host.model.model import Model
from myoloop_host.server import certificates
from myoloop_host.server.recalibration import Files
from myoloop_host.server.store import Store, UnknownError


@dataclass(frozen=True)
class Calibration:
    """A model that an operator brings, exported."""

    files: Files
    channels: int
    rate_hz: float

    @staticmethod
    def of(model: Model) -> "Calibration":
        return Calibration(Files.of(model), model.settings.channels, model.settings.rate_hz)


def enrol(
    store: Store,
    name: str,
    calibration: Calibration | None,
    folder: Path,
    url: str,
    *,
    wearer: str | None = None,
    certificate: str | None = None,
    insecure: bool = False,
) -> None:
    """Add a device, or give a revoked one a new token, and write the folder that it needs."""
    if certificate is not None:
        certificate = certificates.public_part(certificate)
    if (folder / enrolment.FILE_NAME).exists():
        raise InputError(f"{folder} already belongs to a device")
    with store.transaction():
        known = store.run("SELECT * FROM devices WHERE name = ?", name)
        if known and (known[0]["token_sha256"] or wearer not in (None, known[0]["wearer"])):
            raise InputError(
                f"{name!r} is enrolled already; to give it a new token, revoke it first"
            )
        device, token = known[0]["id"] if known else secrets.token_hex(8), secrets.token_urlsafe(32)
        key = store.key.public_key().public_bytes_raw().hex()
        given = enrolment.Enrolment(url, device, token, key, certificate, insecure)
        if not known and calibration is None:
            raise InputError("a new device needs its wearer's model: add --model")
        make_folder(folder)
        if calibration is not None:
            if not known:
                make_folder(store.folder / "devices")
                make_folder(store.files(device))
                store.insert(
                    "devices",
                    id=device,
                    name=name,
                    wearer=wearer or name,
                    channels=calibration.channels,
                    rate_hz=calibration.rate_hz,
                    enrolled_at=time.time(),
                )
            _publish(store, device, calibration)
        store.update_device(device, token_sha256=digest(token.encode()))
        given.save(folder)


def add_operator(store: Store, name: str) -> str:
    """A new token, which replaces any that this operator had. Only its hash is kept."""
    token = secrets.token_urlsafe(32)
    store.run("REPLACE INTO operators VALUES (?, ?)", name, digest(token.encode()))
    return token


def revoke_operator(store: Store, name: str) -> None:
    if not store.run("SELECT 1 FROM operators WHERE name = ?", name):
        raise UnknownError(f"there is no operator named {name!r}")
    store.run("DELETE FROM operators WHERE name = ?", name)


def revoke(store: Store, device: str) -> None:
    store.update_device(device, token_sha256=None)


def identify(store: Store, token: str) -> tuple[str, str] | None:
    """("device", its id) or ("operator", the name). Tokens are random, so a fast hash serves."""
    rows = store.run(
        "SELECT 'device', id FROM devices WHERE token_sha256 = ? "
        "UNION ALL SELECT 'operator', name FROM operators WHERE token_sha256 = ?",
        *[digest(token.encode())] * 2,
    )
    return (rows[0][0], rows[0][1]) if rows else None


def publish(store: Store, device: str, calibration: Calibration) -> int:
    """Release a new labelled calibration, which also ends a pin. Returns its version."""
    with store.transaction():
        return _publish(store, device, calibration)


def pin(store: Store, device: str, number: int | None) -> None:
    """Hold a device on a version and recalibrate no further, or with None let it go on."""
    with store.transaction():
        store.device(device)
        if number is not None:
            if number > MAX_COUNT or store.bundle_sha256(device, number) is None:
                raise UnknownError(f"the device has no bundle of version {number}")
            release(store, device, number)
        store.update_device(device, pinned=number is not None)


def rollback_target(store: Store, device: str) -> int | None:
    """The newest version before the released one that has a bundle and was not given up."""
    target: int | None = store.run(
        "SELECT max(number) FROM versions JOIN devices ON id = device "
        "WHERE device = ? AND number < released AND sha256 IS NOT NULL AND refusal IS NULL",
        device,
    )[0][0]
    return target


def release(store: Store, device: str, number: int) -> None:
    store.run("UPDATE devices SET released=?, sequence=sequence+1 WHERE id=?", number, device)


def add_version(store: Store, device: str, **values: Any) -> int:
    last = store.run("SELECT max(number) FROM versions WHERE device = ?", device)[0][0]
    number: int = (last or 0) + 1
    store.insert("versions", device=device, number=number, created_at=time.time(), **values)
    return number


def keep_files(store: Store, device: str, number: int, files: Files) -> None:
    store.write(device, f"{number}.model", files.model)
    store.write(device, f"{number}.bundle", files.bundle)
    store.update_version(device, number, sha256=digest(files.bundle))


def _publish(store: Store, device: str, calibration: Calibration) -> int:
    row = store.device(device)
    if (calibration.channels, calibration.rate_hz) != (row["channels"], row["rate_hz"]):
        raise InputError(
            f"the model is not for this device's {row['channels']} channels at "
            f"{row['rate_hz']:g} Hz; enrol another armband as a device of its own"
        )
    number = add_version(store, device, state="calibrated", reason="given by an operator")
    keep_files(store, device, number, calibration.files)
    release(store, device, number)
    # Signal from before the calibration is older news than the calibration.
    newest = store.run("SELECT max(id) FROM chunks WHERE device = ?", device)[0][0]
    store.update_device(device, pinned=False, considered=newest or row["considered"])
    return number
