"""Takes checked values out of a TOML table."""

import os
from collections.abc import Collection, Mapping
from typing import Any

from myoloop_edge.util.errors import InputError


class Table:
    """A getter with no default requires its key. `finish` refuses the keys that none asked for."""

    def __init__(self, values: object, name: str = "") -> None:
        if not isinstance(values, Mapping):
            raise InputError(f"{name} must be a table")
        self._values, self._prefix = values, f"{name}: " if name else ""
        self._known: dict[str, None] = {}

    def has(self, key: str) -> bool:
        self._known[key] = None
        return key in self._values

    def get(self, key: str, default: object = None) -> Any:
        if not self.has(key) and default is None:
            raise InputError(f"{self._prefix}`{key}` is missing")
        return self._values.get(key, default)

    def number(self, key: str, low: float, high: float, default: float | None = None) -> float:
        value = self.get(key, default)
        if isinstance(value, bool) or not (isinstance(value, int | float) and low <= value <= high):
            raise self.wrong(key, f"a number from {low:g} to {high:g}")
        return float(value)

    def whole(self, key: str, low: int, high: int, default: int | None = None) -> int:
        value = self.get(key, default)
        if type(value) is not int or not low <= value <= high:
            raise self.wrong(key, f"a whole number from {low} to {high}")
        return value

    def flag(self, key: str, default: bool) -> bool:
        if not isinstance(value := self.get(key, default), bool):
            raise self.wrong(key, "true or false")
        return value

    def choice(self, key: str, choices: Collection[str], default: str | None = None) -> str:
        if not isinstance(value := self.get(key, default), str) or value not in choices:
            raise self.wrong(key, f"one of {', '.join(map(repr, choices))}")
        return value

    def path(self, key: str) -> str:
        if not isinstance(value := self.get(key), str | os.PathLike) or "\0" in str(value):
            raise self.wrong(key, "a path")
        return str(value)

    def items(self, key: str) -> list[Any]:
        if not isinstance(value := self.get(key, []), list | tuple):
            raise self.wrong(key, "a list")
        return list(value)

    def wrong(self, key: str, wanted: str) -> InputError:
        found = repr(self._values[key])[:60]
        return InputError(f"{self._prefix}`{key}` must be {wanted}, not {found}")

    def finish(self) -> None:
        for key in self._values:
            if key not in self._known:
                known = ", ".join(self._known)
                raise InputError(f"{self._prefix}unknown key `{key}`; the keys are {known}")
