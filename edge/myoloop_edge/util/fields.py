"""Reads a JSON object from a file, checking the type of each value as it is read."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any, TypeVar, get_args, get_origin, get_type_hints

from myoloop_edge.util.errors import InputError

_T = TypeVar("_T")

_REQUIRED: Any = object()
# Larger whole numbers would overflow numpy's int64, and no stored count comes near.
_MAX_WHOLE = 2**63 - 1
_KIND_NAMES = {
    bool: "true or false",
    int: "a whole number",
    float: "a number",
    str: "text",
    list: "a list",
    dict: "an object",
    type(None): "null",
}


class Fields:
    """A missing or mistyped value raises an InputError that names its key.

    A kind is `bool`, `int`, `float`, `str`, `list` or `dict`. A whole number is also a `float`.
    """

    def __init__(self, values: Mapping[str, Any], prefix: str = "") -> None:
        self._values, self._prefix = values, prefix

    def value(self, key: str, kind: type[_T], default: _T = _REQUIRED) -> _T:
        """The value of `key`. Give a `default` for a key that older files lack."""
        found: _T = self._checked(key, (kind,), default)
        return found

    def values(
        self, key: str, kind: type[_T], default: tuple[_T, ...] = _REQUIRED
    ) -> tuple[_T, ...]:
        """A list whose items are all of one kind."""
        items = self._checked(key, (list,), default)
        for index, item in enumerate(items):
            _check(f"{self._prefix}{key}[{index}]", item, (kind,))
        return tuple(items)

    def section(self, key: str) -> "Fields":
        """An object within this one."""
        return Fields(self.value(key, dict), f"{self._prefix}{key}.")

    def optional_section(self, key: str) -> "Fields | None":
        """An object that may be null or missing."""
        return None if self._values.get(key) is None else self.section(key)

    def sections(self, key: str, default: tuple[()] = _REQUIRED) -> list["Fields"]:
        """A list of objects."""
        entries = enumerate(self.values(key, dict, default))
        return [Fields(entry, f"{self._prefix}{key}[{index}].") for index, entry in entries]

    def build(self, record: type[_T], **given: Any) -> _T:
        """A dataclass whose fields, apart from those `given`, are this object's keys.

        Each is checked against its annotation, which is a kind or a union such as `int | None`.
        """
        assert dataclasses.is_dataclass(record)
        annotations, arguments = get_type_hints(record), {}
        for field in dataclasses.fields(record):
            has_default = (field.default, field.default_factory) != (dataclasses.MISSING,) * 2
            if field.name not in given and (field.name in self._values or not has_default):
                annotation = annotations[field.name]
                kinds = tuple(get_origin(k) or k for k in get_args(annotation) or (annotation,))
                arguments[field.name] = self._checked(field.name, kinds, _REQUIRED)
        if unknown := sorted(self._values.keys() - arguments.keys() - given.keys()):
            raise InputError(f"the manifest has an unknown key {self._prefix + unknown[0][:40]!r}")
        return record(**arguments, **given)

    def _checked(self, key: str, kinds: tuple[type, ...], default: Any) -> Any:
        if key in self._values:
            _check(self._prefix + key, self._values[key], kinds)
            return self._values[key]
        if default is _REQUIRED:
            raise InputError(f"the manifest has no `{self._prefix}{key}`")
        return default


def _check(name: str, value: Any, kinds: tuple[type, ...]) -> None:
    kind = type(value)  # Not isinstance, for which true is a whole number.
    # Python callers' `envelope=1` and `rate_hz=200` have been stored as they were given.
    stands_in = kind is int and (float in kinds or (bool in kinds and value in (0, 1)))
    if kind not in kinds and not stands_in:
        wanted = " or ".join(_KIND_NAMES.get(kind, kind.__name__) for kind in kinds)
        raise InputError(f"the manifest's `{name}` must be {wanted}")
    if (kind is int and abs(value) > _MAX_WHOLE) or (kind is float and not math.isfinite(value)):
        raise InputError(f"the manifest's `{name}` is out of range")
