"""The TOML file that says what each gesture does on the keyboard and the mouse."""

import re
import tomllib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from myoloop_edge.formats.dialect import open_text, readable
from myoloop_edge.util.errors import InputError

_MAX_CHARACTERS = 1 << 16
_MAX_KEYS = 8
_MAX_SPEED = 10_000
_BUTTONS = ("left", "right", "middle")
BUTTON_PREFIX = "button:"


@dataclass(frozen=True)
class Action:
    """What one gesture does. A mouse button is a key whose name starts with BUTTON_PREFIX.

    Attributes:
        held: Down for as long as the gesture is.
        tapped: Pressed together and released, once, when it starts.
        move: Pixels a second at full intensity, to the right and down.
        scroll: Steps of the wheel a second at full intensity, to the right and down.
    """

    held: Sequence[str] = ()
    tapped: Sequence[str] = ()
    move: Sequence[float] = (0.0, 0.0)
    scroll: Sequence[float] = (0.0, 0.0)


def read_mapping(path: Path, gestures: Sequence[str]) -> dict[str, Action]:
    """By the model's own spelling of each gesture that the file names."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is not a regular file")
        with open_text(path) as file:
            return parse_mapping(readable(file.read(_MAX_CHARACTERS + 1)), gestures)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def parse_mapping(text: str, gestures: Sequence[str]) -> dict[str, Action]:
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"it is longer than the limit of {_MAX_CHARACTERS:,} characters")
    try:
        tables = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not TOML: {error}") from error
    if not tables:
        raise InputError('it maps no gesture; write, for one, fist = { key = "space" }')
    spelling = {gesture.casefold(): gesture for gesture in gestures}
    mapping = {}
    for name, table in tables.items():
        gesture = name if name in gestures else spelling.get(name.casefold())
        if gesture is None:
            raise InputError(f"the model has no gesture {name!r}; it has {', '.join(gestures)}")
        if gesture in mapping:
            raise InputError(f"{gesture} is mapped twice")
        try:
            mapping[gesture] = _action(table)
        except InputError as error:
            raise InputError(f"{name}: {error}") from error
    return mapping


def _action(table: object) -> Action:
    known = ("key", "tap", "button", "click", "move", "scroll")
    if not isinstance(table, dict) or not table or not table.keys() <= set(known):
        raise InputError(f'give it some of {", ".join(known)}, as in {{ key = "space" }}')
    return Action(
        held=(*_keys(table.get("key")), *_button(table.get("button"))),
        tapped=(*_keys(table.get("tap")), *_button(table.get("click"))),
        move=_speeds(table.get("move", [0, 0])),
        scroll=_speeds(table.get("scroll", [0, 0])),
    )


def _keys(value: object) -> list[str]:
    """Keys joined by `+`, each one character or a name. Only the presser knows the names."""
    if value is None:
        return []
    key = r"(?:[A-Za-z][A-Za-z0-9_]+|\S)"
    if isinstance(value, str) and value.isprintable():
        joined = re.sub(r" *\+ *", "+", value.strip())
        if re.fullmatch(rf"{key}(?:\+{key}){{0,{_MAX_KEYS - 1}}}", joined):
            names = re.findall(rf"({key})(?:\+|$)", joined)
            return [name.lower() if name.isascii() else name for name in names]
    raise InputError(f'{str(value)[:40]!r} is no key; write "w", "space" or "ctrl+c", in quotes')


def _button(value: object) -> list[str]:
    if value is None:
        return []
    if value not in _BUTTONS:
        raise InputError(f"a mouse button is {', '.join(_BUTTONS)}, not {str(value)[:40]!r}")
    return [f"{BUTTON_PREFIX}{value}"]


def _speeds(value: object) -> tuple[float, ...]:
    if (
        isinstance(value, list)
        and len(value) == 2
        and all(type(speed) in (int, float) and abs(speed) <= _MAX_SPEED for speed in value)
    ):
        return tuple(map(float, value))
    raise InputError(f"move and scroll are [right, down], each within {_MAX_SPEED:,} a second")
