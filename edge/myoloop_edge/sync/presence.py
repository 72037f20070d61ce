"""What a running device is doing, for a sync in this process or in another."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from filelock import FileLock, Timeout

from myoloop_edge.sync.documents import read_document, to_document
from myoloop_edge.sync.durable import write_durably
from myoloop_edge.util.errors import InputError

_FILE_NAME = "presence.json"
_NO_WEARING = "0" * 32


@dataclass(frozen=True)
class Presence:
    wearing: str
    version: int | None = None
    sha256: str | None = None
    """Of the bundle that decides, which may not yet be the current one."""

    def save(self, folder: Path) -> None:
        """On a full disk, no word is better than an old one."""
        forget_presence(folder)
        with suppress(InputError):
            write_durably(folder / _FILE_NAME, to_document("presence", self))

    @staticmethod
    def load(folder: Path) -> "Presence | None":
        """None if no `myoloop run` uses the folder."""
        with suppress(Timeout), run_lock(folder, 0):
            return None
        try:
            return read_document("presence", Presence, folder / _FILE_NAME)
        except (InputError, OSError):
            return Presence(_NO_WEARING)


def forget_presence(folder: Path) -> None:
    (folder / _FILE_NAME).unlink(missing_ok=True)


def run_lock(folder: Path, patience_s: float) -> FileLock:
    return FileLock(folder / "run.lock", timeout=patience_s)
