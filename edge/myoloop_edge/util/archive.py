"""The container of models and bundles: a zip of a JSON manifest, members and their checksums."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.fields import Fields
from myoloop_edge.util.files import PathLike, atomic_write, check_version, open_zip, parsing

MANIFEST = "manifest.json"
CHECKSUMS = "SHA256SUMS"


@dataclass
class Archive:
    """The contents of a stored file. Arrays are `.npy` members, and are never pickled."""

    manifest: dict[str, Any] = field(default_factory=dict)
    members: dict[str, bytes] = field(default_factory=dict)

    @property
    def fields(self) -> Fields:
        """The manifest, for reading: each value is checked as it is taken."""
        return Fields(self.manifest)

    def member(self, name: str) -> bytes:
        if name not in self.members:
            raise InputError(f"{name} is missing")
        return self.members[name]

    def put(self, name: str, array: Array) -> None:
        buffer = io.BytesIO()
        np.save(buffer, np.ascontiguousarray(array), allow_pickle=False)
        self.members[f"{name}.npy"] = buffer.getvalue()

    def get(self, name: str, dtype: type[np.generic], *shape: int | None) -> Array:
        """The array `name`, which must have this type, and this shape if one is given."""
        data = io.BytesIO(self.member(f"{name}.npy"))
        with parsing(f"{name}.npy"):
            array: Array = np.lib.format.read_array(data, allow_pickle=False)
        fits = len(shape) == array.ndim and all(
            wanted in (None, found) for wanted, found in zip(shape, array.shape, strict=True)
        )
        if array.dtype != dtype or array.ndim == 0 or (shape and not fits):
            raise InputError(f"{name}.npy has the wrong type or shape")
        return array

    def write(self, path: PathLike, kind: str, version: int) -> None:
        """Write atomically. Equal contents give equal bytes."""
        manifest = {"format": f"myoloop-{kind}", "format_version": version, **self.manifest}
        members = {MANIFEST: json.dumps(manifest, indent=1).encode(), **self.members}
        sums = "".join(f"{_sha256(data)}  {name}\n" for name, data in members.items())
        with atomic_write(path) as file, zipfile.ZipFile(file, "w") as archive:
            for name, data in {**members, CHECKSUMS: sums.encode()}.items():
                member = zipfile.ZipInfo(name)
                member.external_attr = 0o644 << 16
                archive.writestr(member, data, zipfile.ZIP_DEFLATED)


def stored_kind(path: PathLike) -> str:
    """Whether a file holds a "model", a "bundle" or a "recording"."""
    with open_zip(path, "file") as archive:
        return _kind(archive)


@contextmanager
def read_archive(path: PathLike, kind: str, newest: int) -> Iterator[Archive]:
    """Yield verified contents. An InputError from the block gains the file's name."""
    with open_zip(path, kind) as archive:
        if (found := _kind(archive)) != kind:
            advice = (
                "; make one with `myoloop export`" if (found, kind) == ("model", "bundle") else ""
            )
            raise InputError(f"this is a {found}, but a {kind} is needed{advice}")
        manifest = _manifest(archive)
        check_version(kind, manifest.get("format_version"), newest)
        names = [name for name in archive.namelist() if not name.endswith("/")]
        with parsing(f"the {kind}"):
            members = {name: archive.read(name) for name in names}
        if CHECKSUMS not in members:
            raise InputError(f"the {kind} was altered: {CHECKSUMS} is missing")
        lines = members.pop(CHECKSUMS).decode(errors="replace").splitlines()
        listed = {line[66:]: line[:64] for line in lines}
        for name in sorted(members.keys() | listed.keys()):
            if name not in members:
                raise InputError(f"the {kind} was altered: {name} is missing")
            if listed.get(name) != _sha256(members[name]):
                raise InputError(f"the {kind} was altered: {name} does not match its checksum")
        del members[MANIFEST]
        yield Archive(manifest, members)


def _manifest(archive: zipfile.ZipFile) -> dict[str, Any]:
    with parsing(MANIFEST):
        manifest = json.loads(archive.read(MANIFEST))
    if not isinstance(manifest, dict):
        raise InputError(f"{MANIFEST} is damaged: it is not a JSON object")
    return manifest


def _kind(archive: zipfile.ZipFile) -> str:
    names = archive.namelist()
    if MANIFEST in names:
        stated = _manifest(archive).get("format")
        if stated in ("myoloop-model", "myoloop-bundle"):
            return str(stated).removeprefix("myoloop-")
    elif "emg.npy" in names:
        return "recording"
    raise InputError("not a Myoloop recording, model or bundle")


def _sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
