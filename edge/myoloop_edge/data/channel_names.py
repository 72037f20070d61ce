"""The names of channels, and how a later file's are matched to a model's."""

import logging
import re
from collections.abc import Iterable, Sequence

from myoloop_edge.util.log import printable

_MAX_LENGTH = 200

log = logging.getLogger("myoloop")


def usable_names(names: Iterable[object], channels: int) -> tuple[str, ...]:
    """The names, if each channel has one of its own. Otherwise none."""
    cleaned = tuple(printable(str(name)).strip()[:_MAX_LENGTH] for name in names)
    keys = set(map(name_key, cleaned))
    return cleaned if len(cleaned) == len(keys) == channels and "" not in keys else ()


def only_count(names: Sequence[str]) -> bool:
    """Whether the names say no more than the channels' places do, as ch1, ch2, ch3."""
    parts = [re.fullmatch(r"(\D*)([0-9]{1,3})(\D*)", name) for name in names]
    found = [part for part in parts if part]
    numbers = [int(part[2]) for part in found]
    counted = (list(range(first, first + len(names))) for first in (0, 1))
    return numbers in counted and len({(part[1], part[3]) for part in found}) <= 1


def match_channels(wanted: Sequence[str], names: Sequence[str], title: str) -> list[int] | None:
    """Where each wanted channel is among `names`, or None to take the channels as they come.

    Args:
        wanted: The model's names, if it has any.
        names: The signal's names, if it has any.
        title: What a warning calls the signal.
    """
    wanted_keys, keys = list(map(name_key, wanted)), list(map(name_key, names))
    if not wanted or not names or wanted_keys == keys:
        return None
    if set(wanted_keys) <= set(keys):
        log.warning("%s: taking its channels by name, as %s", title, ", ".join(wanted))
        return [keys.index(key) for key in wanted_keys]
    if len(names) == len(wanted) > 1 and not (only_count(names) and only_count(wanted)):
        log.warning(
            "%s has the channels %s, but the model %s; taking them in that order",
            title,
            ", ".join(names),
            ", ".join(wanted),
        )
    return None


def name_key(name: str) -> str:
    """What the spellings of one name share, whatever their case, spaces and punctuation."""
    return re.sub(r"[\W_]", "", name).casefold()
