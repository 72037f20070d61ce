"""Files and folders that survive a power cut, and that only their owner may read."""

import os
from pathlib import Path

from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import atomic_write


def write_durably(path: Path, data: bytes) -> None:
    """On return the file and its name are on disk, and only its owner may read it."""
    with atomic_write(path) as file:
        Path(file.name).chmod(0o600)
        file.write(data)
    _flush_names(path.parent)


def make_folder(path: Path) -> None:
    """Make a folder that only its owner may enter, unless it exists."""
    if path.is_dir():
        return
    try:
        path.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {path}: {error.strerror}") from error
    _flush_names(path.parent)


def _flush_names(folder: Path) -> None:
    if os.name == "posix":  # Windows cannot open a folder, and journals its names.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
