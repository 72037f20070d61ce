"""MATLAB files: NinaPro's, CapgMyo's, CSL-HDEMG's, or anyone's variables."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.formats.collector import check_size
from myoloop_edge.formats.draft import Draft, warn_if_refolding
from myoloop_edge.formats.variables import Variables, read_variables, stated_rate
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.optional import import_optional

_CSL_ROWS = 192
_CAPGMYO_CHANNELS = 128
_CUES = ("restimulus", "stimulus")

log = logging.getLogger("myoloop")


def read_matlab(path: Path, draft: Draft, gesture: int | None = None) -> None:
    """Append a file to the draft. `gesture` is the number in its name, if it has one."""
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    if is_hdf5:
        from myoloop_edge.formats.hdf5 import open_hdf5  # Needs the files extra.

        with open_hdf5(path, matlab=True) as variables:
            _read(variables, draft, gesture)
    else:
        # scipy is the host's, and the edge reaches the host only by name.
        _read(import_optional("matlab").load(path), draft, gesture)


def _read(variables: Variables, draft: Draft, gesture: int | None) -> None:
    arrays = {key.lower(): array for key, array in variables.items()}
    numbers = {key: array for key, array in arrays.items() if _is_matrix(array)}
    scalars = {key: float(array.item()) for key, array in numbers.items() if array.size == 1}
    if draft.overrides.variable and gesture is None:
        return read_variables(variables, draft)
    if "emg" in numbers and set(_CUES) & numbers.keys():
        whole = {key: _whole(numbers[key]) for key in ("emg", *_CUES) if key in numbers}
        _ninapro(whole, scalars, draft)
    elif "gestures" in arrays and arrays["gestures"].dtype == object and "emg" not in numbers:
        _csl(arrays["gestures"][:], gesture, draft)
    elif "data" in numbers and (gesture is not None or "gesture" in scalars):
        if numbers["data"].shape[1] == _CAPGMYO_CHANNELS:
            draft.rate_hz, draft.layout = 1000.0, "grid:16x8"
        draft.add_matrix(numbers["data"])
        draft.label_take(str(scalars.get("gesture", gesture)))
    elif gesture is None:
        return read_variables(variables, draft)
    else:
        raise InputError(
            f"it holds {', '.join(arrays) or 'nothing'}; "
            "by its name, CapgMyo's or CSL-HDEMG's variables are expected"
        )
    warn_if_refolding(draft.overrides)
    if rate_hz := stated_rate(variables):
        draft.rate_hz, draft.rate_basis = rate_hz, "as the file states"


def _whole(matrix: Any) -> Array:
    check_size(matrix.size)
    return np.asarray(matrix[:])


def _is_matrix(value: Any) -> bool:
    return hasattr(value, "dtype") and value.dtype.kind in "iuf" and value.ndim == 2


def _ninapro(numbers: dict[str, Array], scalars: dict[str, float], draft: Draft) -> None:
    asked = (draft.overrides.label_column or "").lower()
    if asked not in ("", "none", *_CUES):
        raise InputError(f"--label-column: give one of {', '.join(_CUES)}, or --variable emg too")
    emg, cues = numbers["emg"], numbers.get(asked if asked in _CUES else _CUES[0], np.zeros(0))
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
    names = [f"{exercise}{movement:g}" if movement else "rest" for movement in movements.tolist()]
    if draft.overrides.gestures or draft.overrides.unmarked:
        names = [f"{movement:g}" for movement in movements.tolist()]
    draft.label(np.array([draft.code(name) for name in names], dtype=np.int8)[inverse])


def _csl(trials: Array, gesture: int | None, draft: Draft) -> None:
    draft.rate_hz, draft.layout = 2048.0, "grid:24x7"
    for trial in trials.flat:
        if not _is_matrix(trial) or len(trial) != _CSL_ROWS:
            raise InputError(f"each trial in `gestures` must be {_CSL_ROWS} rows of samples")
        # Every eighth row pairs electrodes at opposite ends of the array.
        draft.add_matrix(trial[np.arange(_CSL_ROWS) % 8 != 7].T)
    draft.label_take("" if gesture is None else str(gesture or "rest"))
