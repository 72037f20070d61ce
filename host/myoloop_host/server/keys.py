"""The keys that sign releases. A retired one is kept for as long as a device trusts it."""

from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from myoloop_edge.sync.durable import write_durably
from myoloop_edge.util.errors import InputError
from myoloop_host.server.store import Store

CURRENT = "signing.key"
_RETIRED = ".retired.key"


class MissingKeyError(InputError):
    """The folder has no usable `signing.key`."""


def public(key: Ed25519PrivateKey) -> str:
    return key.public_key().public_bytes_raw().hex()


def current(store: Store) -> Ed25519PrivateKey:
    """A folder without devices gets one when it is first asked for."""
    path = store.folder / CURRENT
    if not path.exists() and not store.run("SELECT 1 FROM devices LIMIT 1"):
        write_durably(path, Ed25519PrivateKey.generate().private_bytes_raw())
    if (key := read(path)) is None:
        raise MissingKeyError(
            f"{path} is missing or damaged; get it back with `myoloop fleet restore`, "
            "or make a new one with `myoloop fleet rotate-key --lost`"
        )
    return key


def read(path: Path) -> Ed25519PrivateKey | None:
    try:
        return Ed25519PrivateKey.from_private_bytes(path.read_bytes())
    except (OSError, ValueError):
        return None


def retired(store: Store, public_key: str | None) -> Ed25519PrivateKey | None:
    return read(store.folder / f"{public_key}{_RETIRED}")


def usable(store: Store) -> set[str]:
    """The public keys that the folder can sign for."""
    return set(map(public, filter(None, map(read, store.folder.glob("*.key")))))


def retire(store: Store, key: Ed25519PrivateKey) -> None:
    write_durably(store.folder / f"{public(key)}{_RETIRED}", key.private_bytes_raw())


def rotate(store: Store, *, lost: bool = False) -> str:
    """Sign with a new key, and return its public part. Devices follow unless the old is `lost`."""
    new, path = Ed25519PrivateKey.generate(), store.folder / CURRENT
    with store.transaction():
        if lost and read(path):
            raise InputError(f"{path} is not lost; leave out --lost")
        old = None if lost else current(store)
        # A folder of version 1 has not noted which key its devices trust.
        trusted = "lost" if old is None else public(old)
        store.run("UPDATE devices SET host_key = ? WHERE host_key IS NULL", trusted)
    if old is not None:
        retire(store, old)
    write_durably(path, new.private_bytes_raw())
    drop_untrusted(store)
    return public(new)


def drop_untrusted(store: Store) -> None:
    """Delete the retired keys that no device needs any more."""
    trusted = store.run("SELECT DISTINCT host_key FROM devices WHERE token_sha256 IS NOT NULL")
    needed = {f"{public_key}{_RETIRED}" for (public_key,) in trusted}
    for path in store.folder.glob(f"*{_RETIRED}"):
        if path.name not in needed:
            path.unlink(missing_ok=True)
