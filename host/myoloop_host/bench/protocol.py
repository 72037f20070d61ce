"""Which people and wearings the accuracy benchmark uses, and how a model is scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from myoloop_edge.bundle import Bundle
from myoloop_edge.errors import InputError
from myoloop_edge.labels import sample_labels, window_labels
from myoloop_edge.recording import Recording
from myoloop_host.bench.floating import float_features
from myoloop_host.evaluation import balanced_accuracy, evaluate_loaded
from myoloop_host.model import Model
from myoloop_host.subjects import WearingFiles, find_wearings

SETS = ("shift", "redon", "month", "3dc", "grid")
HARM_POINTS = 2.0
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
        return [one for one in later if self.set_name != "month" or one.number in _MONTH_WEARINGS]


def find_subjects(
    data: Path, sets: Sequence[str] | None, limit: int | None, wearings: int = 2
) -> list[Subject]:
    """The people in `data/SET/SUBJECT`; by default of every set, the known ones first."""
    if sets is None:
        found = sorted({path.parts[-3] for path in data.glob("*/*/*-fit.npz")})
        sets = [*(name for name in SETS if name in found), *(n for n in found if n not in SETS)]
    subjects = []
    for name in sets or ["SET"]:
        folders = sorted({path.parent for path in (data / name).glob("*/*-fit.npz")})
        if not folders:
            raise InputError(f"no recordings like {data / name}/SUBJECT/01-fit.npz; see --data")
        subjects += [
            Subject(name, one.name, find_wearings(one, wearings)) for one in folders[:limit]
        ]
    return subjects


def int8_score(bundle: Bundle, test: Recording) -> float:
    """Balanced accuracy in percent, from the exported bundle on the edge's pipeline."""
    return 100 * float(evaluate_loaded(bundle, test).metrics["balanced_accuracy"])


def float_score(model: Model, test: Recording) -> float:
    """The same with a float filter, float features and the float weights."""
    truth = window_labels(model.settings, sample_labels(test, model.gestures, "the test"))
    emg = model.settings.conform(test.signal).emg
    top = model.network.probabilities(float_features(model.settings, emg)).argmax(axis=1)
    return 100 * balanced_accuracy(truth, top)
