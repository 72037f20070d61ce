"""Which of a MATLAB or HDF5 file's variables are the signal, its labels, its time and its rate."""

import logging
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from myoloop_edge.data.gestures import MAX_GESTURES
from myoloop_edge.data.overrides import split_names
from myoloop_edge.formats.arrays import ArrayTable, is_turned
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.header import Header, NoSignalError
from myoloop_edge.formats.listing import natural, some
from myoloop_edge.formats.tables import read_table
from myoloop_edge.formats.vocabulary import kind_of, processing, stem
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

Variables = dict[str, Any]
"""By name or path, arrays or things that are sliced like them."""

log = logging.getLogger("myoloop")


def read_variables(variables: Variables, draft: Draft) -> None:
    """Lay the signal's variables side by side with those of labels and time, as one table."""
    overrides = draft.overrides
    matrices = {
        name: _upright(variables[name])
        for name in sorted(variables, key=natural)
        if _is_numeric(variables[name]) and variables[name].size > 1
    }
    chosen = _named(overrides.variable, matrices) if overrides.variable else _signals(matrices)
    rows = len(matrices[chosen[0]])
    if any(len(matrices[name]) != rows for name in chosen):
        raise InputError(f"--variable: {_described(chosen, matrices)} differ in length")
    parts = {name: matrices[name] for name in chosen}
    header, words = Header([], rate_hz=stated_rate(variables)), {}
    for name, part in parts.items():
        header.names += [_leaf(name)] if _width(part) == 1 else [""] * _width(part)
    if len(chosen) == 1 and _width(parts[chosen[0]]) == 1:
        header.kinds[0] = "emg"
    for name, value in variables.items():
        asked = _is_called(name, overrides.label_column or "")
        helps = asked or kind_of(_leaf(name)) in ("label", "time")
        if name in parts or not helps or value.size != rows or rows not in value.shape:
            continue
        if name in matrices:
            parts[name] = matrices[name]
        elif value.dtype.kind in "OSU":
            parts[name], words[len(header.names)] = _numbered_words(value[:])
        else:
            continue
        header.names.append((overrides.label_column or "") if asked else _leaf(name))
    log.info("variables: %s", _described(list(parts), parts))
    if others := [name for name in matrices if name not in parts]:
        log.info("left out: %s; --variable chooses", _described(others, matrices))

    def pieces(size: int) -> Iterator[Array]:
        for start in range(0, rows, size):
            yield np.column_stack([part[start : start + size] for part in parts.values()])

    read_table(ArrayTable(header, pieces, rows, words), draft)


def stated_rate(variables: Variables) -> float | None:
    rates_hz = {
        float(value.item())
        for name, value in variables.items()
        if _is_numeric(value) and value.size == 1 and _names_rate(_leaf(name))
    }
    return rates_hz.pop() if len(rates_hz) == 1 else None


def _names_rate(name: str) -> bool:
    return kind_of(name) == "rate" or stem(name) in ("frequency", "rate", "sfreq", "sr", "fsamp")


def _is_numeric(value: Any) -> bool:
    return value.dtype.kind in "iuf" and value.ndim in (1, 2)


def _upright(matrix: Any) -> Any:
    turned = matrix.ndim == 2 and (len(matrix) == 1 or is_turned(matrix.shape))
    return matrix.T if turned else matrix


def _width(matrix: Any) -> int:
    return int(matrix.size // len(matrix))


def _leaf(name: str) -> str:
    return re.split("[./]", name)[-1]


def _is_called(name: str, choice: str) -> bool:
    return choice.casefold().lstrip("/") in (name.casefold(), _leaf(name).casefold())


def _named(choice: str, matrices: Variables) -> list[str]:
    chosen = []
    for item in split_names(choice):
        found = (
            [item] if item in matrices else [name for name in matrices if _is_called(name, item)]
        )
        if len(found) != 1:
            raise InputError(
                f"--variable: {item!r} is not one of {_described(list(matrices), matrices)}"
            )
        chosen += found
    return list(dict.fromkeys(chosen))


def _signals(matrices: Variables) -> list[str]:
    """One matrix, or a vector for each channel."""
    if not matrices:
        raise NoSignalError("it holds no matrix of numbers")
    if len(matrices) == 1:
        return list(matrices)
    kinds = {name: kind_of(_leaf(name)) for name in matrices}
    named = [name for name, kind in kinds.items() if kind == "emg"]
    plain = [name for name, kind in kinds.items() if kind in ("", "muscle", "channel")]
    found = named or [name for name in plain if kind_of(name) == "emg"] or plain
    longest = max((len(matrices[name]) for name in found), default=0)
    least = min((processing(name) for name in found), default=0)
    # Far shorter ones are settings or summaries.
    found = [
        name for name in found if 8 * len(matrices[name]) > longest and processing(name) == least
    ]
    vectors = all(_width(matrices[name]) == 1 and len(matrices[name]) == longest for name in found)
    alike = len({stem(_leaf(name)) for name in found}) == 1 and all(map(kinds.get, found))
    muscles = all(kinds[name] == "muscle" for name in found)
    distinct = len(set(map(_leaf, found))) == len(found)
    if len(found) == 1 or (found and vectors and distinct and (alike or muscles)):
        return found
    raise InputError(
        f"choose the EMG with --variable; it holds {_described(list(matrices), matrices)}"
    )


def _numbered_words(cells: Array) -> tuple[Array, list[str]]:
    texts = [np.ravel(cell)[0] if np.size(cell) else "" for cell in cells.ravel()]
    decoded = [
        text.decode(errors="replace") if isinstance(text, bytes) else str(text) for text in texts
    ]
    words, numbers = np.unique(decoded, return_inverse=True)
    return numbers.clip(max=2 * MAX_GESTURES + 2), words.tolist()


def _described(names: list[str], matrices: Variables) -> str:
    each = [f"{name} ({len(matrices[name])} x {_width(matrices[name])})" for name in names]
    return some(each, shown=12)
