"""Which people and wearings the accuracy benchmark uses."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from myoloop_edge.util.errors import InputError
from myoloop_host.util.subjects import WearingFiles, find_wearings

SETS = ("shift", "turns", "redon", "month", "3dc", "grid", "clinic", "effort")
_BRIEF_SETS = ("daily",)  # `bench commands` measures these.
_MONTH_WEARINGS = (2, 3, 8, 15, 22, 30)


@dataclass(frozen=True)
class Subject:
    set_name: str
    name: str
    wearings: list[WearingFiles]

    @property
    def tasks(self) -> list[WearingFiles]:
        """The later wearings, each of which is adapted to from the first."""
        later = self.wearings[1:]
        return [
            wearing
            for wearing in later
            if self.set_name != "month" or wearing.number in _MONTH_WEARINGS
        ]


def find_subjects(
    data: Path, sets: Sequence[str] | None, limit: int | None, wearings: int = 2
) -> list[Subject]:
    """The people in `data/SET/SUBJECT`; by default of every set, the known ones first."""
    if sets is None:
        found = sorted({path.parts[-3] for path in data.glob("*/*/*-fit.npz")} - {*_BRIEF_SETS})
        sets = [*(name for name in SETS if name in found), *(n for n in found if n not in SETS)]
    subjects = []
    for name in sets or ["SET"]:
        folders = sorted({path.parent for path in (data / name).glob("*/*-fit.npz")})
        if not folders:
            raise InputError(f"no recordings like {data / name}/SUBJECT/01-fit.npz; see --data")
        subjects += [
            Subject(name, folder.name, find_wearings(folder, wearings))
            for folder in folders[:limit]
        ]
    return subjects
