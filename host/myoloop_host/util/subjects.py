"""A subject's folder: `NN-fit.npz` and `NN-test.npz` for each wearing number `NN`."""

import re
from dataclasses import dataclass
from pathlib import Path

from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike


@dataclass(frozen=True)
class WearingFiles:
    number: int
    fit: Path
    test: Path

    @property
    def use(self) -> Path:
        """Optional: signal to adapt on in place of `fit`."""
        return self.fit.with_name(self.fit.name.replace("-fit", "-use"))


def find_wearings(folder: PathLike, least: int = 2) -> list[WearingFiles]:
    """In order. There are at least `least`, and each after the first has its test part."""
    if not Path(folder).is_dir():
        raise InputError(f"{folder} is not a folder")
    matches = (re.fullmatch(r"([0-9]+)-fit\.npz", path.name) for path in Path(folder).iterdir())
    wearings = [
        WearingFiles(int(match[1]), Path(folder, match[0]), Path(folder, f"{match[1]}-test.npz"))
        for match in sorted(filter(None, matches), key=lambda match: int(match[1]))
    ]
    if len(wearings) < least:
        raise InputError(
            f"{folder} must hold two wearings of one person: 01-fit.npz, 02-fit.npz and 02-test.npz"
        )
    for wearing in wearings[1:]:
        if not wearing.test.is_file():
            raise InputError(f"{wearing.test} is missing")
    return wearings
