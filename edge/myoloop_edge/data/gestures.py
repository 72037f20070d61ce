"""The names of gestures."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

MAX_GESTURES = 127
MAX_NAME_LENGTH = 200
_REST_NAMES = {"rest", "neutral", "nomotion", "nomovement", "relax", "idle"}


def check_gestures(gestures: Sequence[str]) -> tuple[str, ...]:
    names = tuple(str(name) for name in gestures)
    if len(names) > MAX_GESTURES:
        raise InputError(f"{len(names)} gestures; the limit is {MAX_GESTURES}")
    for name in names:
        control = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
        if control or not name.strip() or len(name) > MAX_NAME_LENGTH:
            raise InputError(
                f"the gesture name {name[:40]!r} must be 1 to {MAX_NAME_LENGTH} "
                "printable characters"
            )
        if names.count(name) > 1:
            raise InputError(f"the gesture {name!r} is named twice")
    return names


def find_rest(gestures: Sequence[str]) -> int | None:
    """The index of the gesture whose name means "no movement", if there is one."""
    for index, name in enumerate(gestures):
        if re.sub(r"[\W_]", "", name).lower() in _REST_NAMES:
            return index
    return None


def rest_name(gestures: Sequence[str]) -> str | None:
    """The name of the gesture that `find_rest` finds."""
    index = find_rest(gestures)
    return None if index is None else gestures[index]


def movement_mask(gestures: Sequence[str]) -> Array:
    """For each gesture, whether it is other than rest."""
    mask: Array = np.arange(len(gestures)) != find_rest(gestures)
    return mask
