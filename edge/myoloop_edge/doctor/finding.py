"""The result of one check."""

from dataclasses import dataclass
from enum import Enum

from myoloop_edge.util.log import printable


class Status(Enum):
    OK = "ok"
    NOTE = "note"
    """Something is absent that only some users need."""
    FAILED = "FAIL"


@dataclass(frozen=True)
class Finding:
    status: Status
    subject: str
    said: str
    command: str = ""
    """What mends it, in a shell."""

    def __str__(self) -> str:
        line = printable(f"{self.status.value:<5} {self.subject:<13} {self.said}")
        return f"{line}\n{'':20}run: {printable(self.command)}" if self.command else line
