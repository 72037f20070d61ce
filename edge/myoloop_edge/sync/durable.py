"""Files and folders that survive a power cut, and that only their owner may read."""

import os
import secrets
from contextlib import suppress
from pathlib import Path

from myoloop_edge.util.errors import InputError

_NEW_FILE = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)


def write_durably(path: str | Path, data: bytes) -> None:
    """On return the file and its name are on disk, and only its owner may read it.

    A server does this for every chunk, where pathlib would cost as much as the writing.
    """
    folder = os.path.dirname(path) or "."  # noqa: PTH120
    partial = f"{folder}/.{secrets.token_hex(8)}.partial"
    try:
        with os.fdopen(os.open(partial, _NEW_FILE, 0o600), "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)  # noqa: PTH105
        _flush_names(folder)
    except OSError as error:
        with suppress(OSError):
            Path(partial).unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def make_folder(path: Path) -> None:
    """Make a folder that only its owner may enter, unless it exists."""
    if path.is_dir():
        return
    try:
        path.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error
    _flush_names(path.parent)


def _flush_names(folder: str | Path) -> None:
    if os.name == "posix":  # Windows cannot open a folder, and journals its names.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
