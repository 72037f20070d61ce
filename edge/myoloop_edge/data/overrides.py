"""What a user says about a file or a stream that it does not say itself."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from myoloop_edge.util.errors import InputError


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


def pick_columns(choice: str, names: Sequence[str], option: str = "--columns") -> list[int]:
    """The indices meant by a list such as `1-4,7,biceps`, in which numbers count from 1."""
    folded = [name.casefold() for name in names]
    picked: list[int] = []
    for item in (part.strip() for part in choice.split(",")):
        span = re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", item)
        if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= len(names):
            picked += range(int(span[1]) - 1, int(span[2] or span[1]))
        elif item and not span and item.casefold() in folded:
            picked.append(folded.index(item.casefold()))
        else:
            raise InputError(f"{option}: there is no column {item!r} among the {len(names)}")
    if len(set(picked)) < len(picked):
        raise InputError(f"{option} names a column twice")
    return picked


def split_names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(",")) if text else ()
