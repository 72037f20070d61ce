"""What the readers of folders share."""

import re
from collections.abc import Iterable, Sequence
from itertools import islice
from pathlib import Path

from myoloop_edge.util.errors import InputError

_MAX_ENTRIES = 200_000


def entries(folder: Path) -> list[Path]:
    """All below a folder."""
    paths = list(islice(folder.rglob("*"), _MAX_ENTRIES + 1))
    if len(paths) > _MAX_ENTRIES:
        raise InputError(f"it holds more than {_MAX_ENTRIES:,} files; name one wearing's folder")
    return paths


def is_person(name: str) -> bool:
    return bool(re.fullmatch(r"(participant|subject|sub|s)[-_ ]?[0-9]+", name, re.I))


def check_one_person(people: Iterable[str]) -> None:
    if len(found := sorted(set(filter(None, people)))) > 1:
        raise InputError(f"it holds several people ({some(found)}); name the folder of one")


def natural(path: Path | str) -> str:
    """A key that puts take 2 before take 10."""
    return re.sub("[0-9]+", lambda digits: digits[0].zfill(12), str(path))


def some(names: Sequence[str], shown: int = 4) -> str:
    """The first few, and how many more there are."""
    more = f" and {len(names) - shown:,} more" if len(names) > shown else ""
    return ", ".join(names[:shown]) + more
