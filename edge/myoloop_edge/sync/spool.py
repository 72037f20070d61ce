"""The chunks on disk that the host has not stored yet."""

import re
import shutil
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from myoloop_edge.sync.chunk import Header, digest, pack
from myoloop_edge.sync.durable import make_folder, write_durably
from myoloop_edge.util.arrays import Array

# In the order in which they give way.
_KINDS = ("refused", "rest", "active")
_NAME = re.compile(rf"([0-9]{{10}})-([0-9a-f]{{64}})\.({'|'.join(_KINDS)})")
_BLOCK_BYTES = 4096
_RESERVE_BYTES = 16 << 20  # The spool stops growing, so that a new bundle or a rollback has room.


@dataclass(frozen=True)
class Entry:
    path: Path
    number: int
    sha256: str
    kind: str

    def disk_bytes(self) -> int:
        try:
            return -(-self.path.stat().st_size // _BLOCK_BYTES) * _BLOCK_BYTES
        except FileNotFoundError:
            return 0

    def set_aside(self) -> None:
        """Keep a chunk that cannot be sent, without letting it hold up the others."""
        with suppress(FileNotFoundError):
            self.path.rename(self.path.with_suffix(".refused"))


class Spool:
    """The file names are the whole state, so one process may add while others send."""

    def __init__(self, device_folder: Path) -> None:
        self._folder = device_folder / "spool"
        make_folder(self._folder)

    def entries(self) -> list[Entry]:
        """Oldest first."""
        matches = (_NAME.fullmatch(path.name) for path in self._folder.iterdir())
        found = (Entry(self._folder / m[0], int(m[1]), m[2], m[3]) for m in matches if m)
        return sorted(found, key=lambda entry: entry.number)

    def waiting(self) -> list[Entry]:
        return [entry for entry in self.entries() if entry.kind != "refused"]

    def add(self, header: Header, emg: Array, cap_bytes: int) -> int:
        """Store a chunk, and return how many had to go: rest before movement, old before new."""
        for leftover in self._folder.glob(".*.partial"):
            leftover.unlink()
        data, entries = pack(header, emg), self.entries()
        number = entries[-1].number + 1 if entries else 0
        name = f"{number:010}-{digest(data)}.{'active' if header.active else 'rest'}"
        if shutil.disk_usage(self._folder).free < _RESERVE_BYTES:
            cap_bytes = min(cap_bytes, sum(entry.disk_bytes() for entry in entries))
        write_durably(self._folder / name, data)
        dropped = 0
        for entry in sorted(self.entries(), key=lambda one: (-_KINDS.index(one.kind), -one.number)):
            if (cap_bytes := cap_bytes - entry.disk_bytes()) < 0:
                entry.path.unlink(missing_ok=True)
                dropped += 1
        return dropped
