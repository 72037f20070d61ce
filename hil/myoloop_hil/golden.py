"""Compares a target's windows with an earlier run: the CSV of `myoloop predict`."""

import csv
import math
from collections.abc import Sequence
from itertools import chain, zip_longest
from pathlib import Path
from typing import NamedTuple

from myoloop_edge.formats.dialect import open_text, readable
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import ONE_Q15, softmax_table_q15, top_and_confidence_q15
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.spreadsheet import as_text
from myoloop_hil.player import Heard
from myoloop_hil.reference import place
from myoloop_hil.results import Check

_COLUMNS = ("start", "end", "gesture", "confidence")
_MAX_BYTES = 256 << 20
_ROUNDING = 0.51e-4  # The file has four decimals.


class Row(NamedTuple):
    start: int
    end: int
    gesture: str
    confidence: float


def read_golden(path: Path) -> list[Row]:
    """As `predict` wrote it, or as a shell or a spreadsheet saved that."""
    if not path.is_file():
        raise InputError(f"cannot read {path}: no such file")
    try:
        if path.stat().st_size > _MAX_BYTES:
            raise InputError(f"a golden file may have up to {_MAX_BYTES >> 20} MiB")
        with open_text(path) as file:
            head = file.readline()
            reader = csv.reader(chain([head], file), delimiter=max(",;\t", key=head.count))
            names = [name.strip().lower() for name in next(reader)]
            if missing := [name for name in _COLUMNS if name not in names]:
                raise InputError(
                    f"it has no column {missing[0]!r}; make it with `myoloop predict BUNDLE REC`"
                )
            picked = [names.index(name) for name in _COLUMNS]
            return [_row(row, picked, reader.line_num) for row in reader if "".join(row).strip()]
    except (InputError, csv.Error) as error:
        raise InputError(f"{path}: {error}") from error


def _row(cells: Sequence[str], picked: Sequence[int], line: int) -> Row:
    try:
        start, end, gesture, confidence = (cells[column] for column in picked)
        row = Row(int(start), int(end), readable(gesture), float(confidence.replace(",", ".")))
        if 0 <= row.confidence <= 1:
            return row
    except (IndexError, ValueError):
        pass
    raise InputError(f"line {line} is not {','.join(_COLUMNS)}: {','.join(cells)[:60]!r}")


def compare_golden(
    rows: Sequence[Row], windows: Sequence[Heard], bundle: Bundle, litert: bool
) -> Check:
    """On LiteRT a row may also be what the exact network makes of the target's features."""
    settings = bundle.settings
    softmax_q15 = softmax_table_q15(bundle.graph.layers[-1].output.scale)
    for index, (row, heard) in enumerate(zip_longest(rows, windows)):
        if row is None or heard is None:
            stage, how = "windows", f"the file has {len(rows)} rows for {len(windows)} windows"
        elif (row.start, row.end) != (heard.end - settings.window, heard.end):
            stage, how = "windows", f"the file has samples {row.start} to {row.end}"
        else:
            decided = heard.decided
            difference = _difference(row, decided.top_gesture, decided.confidence_q15, bundle)
            if (
                difference
                and litert
                and decided.features_q16.shape == bundle.scaling.gain_q24.shape
            ):
                logits = bundle.graph.run(bundle.scaling(decided.features_q16[None]))
                top, confidence_q15 = top_and_confidence_q15(logits, softmax_q15)
                if not _difference(row, top.item(), confidence_q15.item(), bundle):
                    continue
            if not difference:
                continue
            stage, how = difference
        where = place(index, (heard or row).end, settings)
        detail = f"{where} first differs at stage {stage}: {how}"
        return Check("golden", "failed", detail, index, stage)
    return Check("golden", "passed", f"{len(rows):,} rows agree in gesture and confidence")


def _difference(row: Row, top: int, confidence_q15: int, bundle: Bundle) -> tuple[str, str] | None:
    name = bundle.gestures[top] if 0 <= top < len(bundle.gestures) else f"number {top}"
    if row.gesture.strip() not in (name.strip(), as_text(name).strip()):
        return "gesture", f"the target has {name!r}, and the file {row.gesture[:200]!r}"
    if not math.isclose(confidence := confidence_q15 / ONE_Q15, row.confidence, abs_tol=_ROUNDING):
        return "confidence", f"the target has {confidence:.4f}, and the file {row.confidence:.4f}"
    return None
