"""What operators do: enrol devices, give out and revoke tokens, and choose versions."""

import secrets
import time
from dataclasses import dataclass
from pathlib import Path

from myoloop_edge.sync import enrolment
from myoloop_edge.sync.chunk import MAX_COUNT, digest
from myoloop_edge.sync.durable import make_folder
from myoloop_edge.util.errors import InputError
from myoloop_host.model.model import Model
from myoloop_host.server import certificates, keys, versions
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
        key = keys.public(keys.current(store))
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
        store.update_device(
            device, token_sha256=digest(token.encode()), suspended=False, host_key=key
        )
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
    store.update_device(device, token_sha256=None, suspended=False)


def confirm(store: Store, device: str) -> None:
    """Let a token that came back with a restore work again."""
    store.update_device(device, suspended=False)


def identify(store: Store, token: str) -> tuple[str, str] | None:
    """("device", its id) or ("operator", the name). Tokens are random, so a fast hash serves."""
    caller: tuple[str, str] | None = store.peek(
        "SELECT 'device', id FROM devices WHERE token_sha256 = ? AND NOT suspended "
        "UNION ALL SELECT 'operator', name FROM operators WHERE token_sha256 = ?",
        *[digest(token.encode())] * 2,
    )
    return caller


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
            versions.release(store, device, number)
        store.update_device(device, pinned=number is not None, why_no_job=None)


def roll_back(store: Store, device: str) -> int:
    """Pin the device to `versions.rollback_target`, and return that version."""
    if (number := versions.rollback_target(store, device)) is None:
        raise InputError(
            f"{store.device(device)['name']} has no earlier version that did as well; "
            "`myoloop fleet pin` chooses one all the same"
        )
    pin(store, device, number)
    return number


def _publish(store: Store, device: str, calibration: Calibration) -> int:
    row = store.device(device)
    if (calibration.channels, calibration.rate_hz) != (row["channels"], row["rate_hz"]):
        raise InputError(
            f"the model is not for this device's {row['channels']} channels at "
            f"{row['rate_hz']:g} Hz; enrol another armband as a device of its own"
        )
    store.update_device(device, pinned=False)
    return versions.add_calibration(store, device, calibration.files)
