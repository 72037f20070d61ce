"""What a user says about a file or a stream that it does not say itself."""

import io
import re
from collections.abc import Sequence
from dataclasses import dataclass

from myoloop_edge.util.errors import InputError

_MAX_COUNT = 512


@dataclass(frozen=True)
class Overrides:
    """Each field is one option, and overrides what is stated or detected."""

    rate_hz: float | None = None
    columns: str | None = None
    label_column: str | None = None
    gestures: tuple[str, ...] = ()
    unit: str | None = None
    layout: str | None = None
    envelope: bool = False
    encoding: str | None = None
    unmarked: tuple[str, ...] = ()
    variable: str | None = None
    channels: int | None = None
    dtype: str | None = None
    samples_per_row: int = 1
    rows_per_sample: int = 1

    def __post_init__(self) -> None:
        if self.encoding:
            try:
                io.TextIOWrapper(io.BytesIO(), self.encoding)
            except (LookupError, ValueError) as error:
                raise InputError(
                    f"unknown --encoding {self.encoding!r}; use one such as cp1251 or shift_jis"
                ) from error
        counts = {
            "--channels": 1 if self.channels is None else self.channels,
            "--samples-per-row": self.samples_per_row,
            "--rows-per-sample": self.rows_per_sample,
        }
        for option, count in counts.items():
            if not 1 <= count <= _MAX_COUNT:
                raise InputError(f"{option} must be from 1 to {_MAX_COUNT}, not {count}")
        if self.samples_per_row > 1 and self.rows_per_sample > 1:
            raise InputError("give --samples-per-row or --rows-per-sample, not both")


def pick_columns(choice: str, names: Sequence[str], option: str = "--columns") -> list[int]:
    """The indices meant by a list such as `1-4,7,biceps`, in which numbers count from 1."""
    picked: list[int] = []
    for item in (part.strip() for part in choice.split(",")):
        span = re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", item)
        if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            picked += range(int(span[1]) - 1, int(span[2] or span[1]))
        elif item and not span and (named := _named(item, names)):
            picked += named
        else:
            raise InputError(f"{option}: there is no column {item!r} among the {len(names)}")
    if len(set(picked)) < len(picked):
        raise InputError(f"{option} names a column twice")
    return picked


def _named(item: str, names: Sequence[str]) -> list[int]:
    """The column of this name, or else all that have it once their unit or sensor is left off."""
    item, folded = item.casefold(), [name.casefold() for name in names]
    if item in folded:
        return [folded.index(item)]
    return [
        index
        for index, name in enumerate(folded)
        if any(item in (form, without_unit(form)) for form in (name, *name.split(": ")))
    ]


def without_unit(name: str) -> str:
    """A column's name less the unit at its end: `biceps (mV)` is `biceps`."""
    return re.sub(r"(?i)(\s*[(\[][^()\[\]0-9]*[)\]]|[ ,_]+[muµμ]?v)$", "", name)


def split_names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",")) if text else ()
