"""What the lines above a table say, in OpenBCI's, Delsys's or anyone's words."""

import re
from collections.abc import Sequence
from dataclasses import replace

from myoloop_edge.data.overrides import Overrides, pick_columns
from myoloop_edge.formats.columns import kind_of, unit_of
from myoloop_edge.formats.draft import Draft
from myoloop_edge.util.errors import InputError

MYO_RATE_HZ = 200.0
_NUMBER = r"([0-9]+(?:[.,][0-9]+)?(?:e[-+]?[0-9]{1,3})?)"
_RATE = re.compile(
    rf"(?:sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\bfs|^\W*rate)(?:[ _(\[]+(k?hz))?[^\w\n]*"
    rf"{_NUMBER} *(k?hz)?",
    re.I | re.M,
)
_DELSYS = re.compile(rf"Label:\s*(.+?)\s+Sampling frequency:\s*{_NUMBER}.*?Unit:\s*(\w*)", re.I)


def read_preamble(
    preamble: str, names: Sequence[str], sample: Sequence[Sequence[str]], draft: Draft
) -> Overrides:
    """Note rate, unit and layout in the draft. Return its overrides, with what the file adds."""
    overrides = draft.overrides
    if signals := _DELSYS.findall(preamble):
        stated = {_key(name): (_float(rate), unit) for name, rate, unit in signals}
        picked = overrides.columns and pick_columns(overrides.columns, names)
        emg = picked or [index for index, name in enumerate(names) if kind_of(name) == "emg"]
        found = {stated[_key(names[index])] for index in emg if _key(names[index]) in stated}
        if len(found) > 1:
            raise InputError("its EMG columns differ in rate or unit; choose some with --columns")
        if found:
            draft.rate_hz, unit = found.pop()
            draft.unit = unit_of([unit])
        return replace(overrides, label_column=overrides.label_column or "none")
    if match := _RATE.search(preamble):
        kilo = (match[1] or match[3] or "").lower() == "khz"
        grouped = not kilo and re.fullmatch("[1-9][0-9]?,[0-9]{3}", match[2])
        draft.rate_hz = _float(match[2]) * (1000 if kilo or grouped else 1)
    if "%openbci" in preamble.casefold():
        draft.unit = "uV"
        count = re.search(r"number of channels\W*([0-9]{1,3})", preamble, re.I)
        if not overrides.columns and "emg" not in map(kind_of, names):
            if not count:
                raise InputError("it does not say how many channels it has; give --columns 2-9")
            overrides = replace(overrides, columns=f"2-{int(count[1]) + 1}")
        return replace(overrides, label_column=overrides.label_column or "none")
    if [_key(name) for name in names[:9]] == ["timestamp", *(f"emg{n}" for n in range(1, 9))]:
        # A Myo's samples come two to a stamp, and in bursts, so the stamps are a poor clock.
        stamps = [row[0] for row in sample]
        distinct = len(set(stamps))
        if 0.4 * len(stamps) <= distinct <= 0.55 * len(stamps) + 1 and _are_bytes(sample):
            draft.rate_hz, draft.layout = draft.rate_hz or MYO_RATE_HZ, "ring"
    return overrides


def _are_bytes(sample: Sequence[Sequence[str]]) -> bool:
    cells = (cell for row in sample for cell in row[1:9])
    return all(re.fullmatch(r"\W?(1[0-2][0-9]|[0-9]{1,2})([.,]0*)?", cell) for cell in cells)


def _key(name: str) -> str:
    return re.sub(r"[\W_]", "", name).casefold()


def _float(text: str) -> float:
    return float(text.replace(",", "."))
