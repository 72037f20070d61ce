"""Dataclasses as versioned JSON documents."""

import json
from collections.abc import Hashable
from dataclasses import asdict, fields
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_version

FORMAT_VERSION = 1
Document = TypeVar("Document")


def to_document(kind: str, value: Any) -> bytes:
    """A dataclass as one line of JSON."""
    stated = {"format": f"myoloop-{kind}", "format_version": FORMAT_VERSION, **asdict(value)}
    return json.dumps(stated, allow_nan=False).encode() + b"\n"


def from_document(kind: str, shape: type[Document], data: bytes) -> Document:
    """The dataclass `shape`, each field of its declared type. Keys that it lacks are ignored."""
    try:
        stated = json.loads(data)
    except (ValueError, RecursionError) as error:
        raise InputError(f"the {kind} is damaged: it is not JSON") from error
    if not isinstance(stated, dict) or stated.get("format") != f"myoloop-{kind}":
        raise InputError(f"not a Myoloop {kind}")
    check_version(kind, stated.get("format_version"), FORMAT_VERSION)
    declared = _declared(cast(Hashable, shape))
    for name, allowed in declared.items():
        if not _fits(stated.get(name), allowed):
            raise InputError(f"the {kind} has no valid `{name}`")
    return shape(**{name: stated.get(name) for name in declared})


def read_document(kind: str, shape: type[Document], path: Path) -> Document:
    try:
        return from_document(kind, shape, path.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


@cache
def _declared(shape: Any) -> dict[str, tuple[Any, ...]]:
    """The types that each field allows."""
    return {field.name: get_args(field.type) or (field.type,) for field in fields(shape)}


def _fits(value: object, allowed: tuple[Any, ...]) -> bool:
    """JSON has one kind of number, and `true` is not one."""
    if type(value) is int:
        return abs(value) < 2**53 and (int in allowed or float in allowed)
    return type(value) in allowed
