"""MATLAB files: NinaPro, CapgMyo, CSL-HDEMG, or one matrix of samples."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.tables import ArrayTable, read_table
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import DAMAGE

_CSL_ROWS = 192
_CAPGMYO_CHANNELS = 128

log = logging.getLogger("myoloop")


def read(path: Path, draft: Draft, gesture: int | None) -> None:
    """Append a file to the draft. `gesture` is the number in its name, if it has one."""
    from scipy.io import matlab  # Slow to import.

    try:
        stored = matlab.loadmat(str(path), appendmat=False)
    except NotImplementedError as error:
        raise InputError("it is a MATLAB 7.3 file; save it again with -v7") from error
    except (*DAMAGE, NameError, matlab.MatReadError) as error:
        raise InputError(f"the MATLAB file is truncated or damaged ({error})") from error
    arrays = {key.lower(): one for key, one in stored.items() if isinstance(one, np.ndarray)}
    numbers = {key: one for key, one in arrays.items() if _is_matrix(one)}
    scalars = {key: float(one.item()) for key, one in numbers.items() if one.size == 1}
    if "emg" in numbers and {"stimulus", "restimulus"} & numbers.keys():
        _ninapro(numbers, scalars, draft)
    elif "gestures" in arrays and arrays["gestures"].dtype == object:
        _csl(arrays["gestures"], gesture, draft)
    elif "data" in numbers and (gesture is not None or "gesture" in scalars):
        if numbers["data"].shape[1] == _CAPGMYO_CHANNELS:
            draft.rate_hz, draft.layout = 1000.0, "grid:16x8"
        draft.add_matrix(numbers["data"])
        draft.label_take(str(scalars.get("gesture", gesture)))
    else:
        matrices = [one for one in numbers.values() if one.size > 1]
        if gesture is not None or len(matrices) != 1:
            raise InputError(
                f"it holds {', '.join(arrays) or 'nothing'}; expected are NinaPro's, CapgMyo's or "
                "CSL-HDEMG's variables, or a single matrix"
            )
        read_table(ArrayTable(matrices[0]), draft)
    rates = (scalars[key] for key in ("frequency", "fs", "rate", "rate_hz") if key in scalars)
    draft.rate_hz = next(rates, draft.rate_hz)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim == 2


def _ninapro(numbers: dict[str, Array], scalars: dict[str, float], draft: Draft) -> None:
    emg, cues = numbers["emg"], numbers.get("restimulus", np.zeros(0))
    cues = (cues if cues.size else numbers.get("stimulus", cues)).ravel()
    if len(cues) != len(emg):
        log.warning("%d samples have %d labels; keeping those with both", len(emg), len(cues))
    emg, cues = emg[: len(cues)], cues[: len(emg)]
    # The files do not name their database, but its electrodes give it away.
    if emg.shape[1] == 10 and np.all(emg >= 0):
        draft.rate_hz, draft.envelope = 100.0, True
    elif emg.shape[1] == 12:
        draft.rate_hz = 2000.0
    elif emg.shape[1] == 16 and np.array_equal(emg, np.rint(emg)):
        draft.rate_hz = 200.0
    draft.add_matrix(emg)
    # Exercises number their movements alike, so the name must tell them apart.
    exercise = f"e{scalars['exercise']:g}-" if "exercise" in scalars else ""
    movements, inverse = np.unique(cues, return_inverse=True)
    names = [f"{exercise}{one:g}" if one else "rest" for one in movements.tolist()]
    if draft.overrides.gestures:
        names = [f"{one:g}" for one in movements.tolist()]
    draft.label(np.array([draft.code(name) for name in names], dtype=np.int8)[inverse])


def _csl(trials: Array, gesture: int | None, draft: Draft) -> None:
    draft.rate_hz, draft.layout = 2048.0, "grid:24x7"
    for trial in trials.flat:
        if not _is_matrix(trial) or len(trial) != _CSL_ROWS:
            raise InputError(f"each trial in `gestures` must be {_CSL_ROWS} rows of samples")
        # Every eighth row pairs electrodes at opposite ends of the array.
        draft.add_matrix(trial[np.arange(_CSL_ROWS) % 8 != 7].T)
    draft.label_take("" if gesture is None else str(gesture or "rest"))
