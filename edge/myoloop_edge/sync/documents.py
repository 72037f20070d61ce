"""Dataclasses as versioned JSON documents."""

import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, TypeVar, get_args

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
    declared: dict[str, Any] = {one.name: one.type for one in fields(shape)}  # type: ignore[arg-type]
    for name, wanted in declared.items():
        if not _fits(stated.get(name), wanted):
            raise InputError(f"the {kind} has no valid `{name}`")
    return shape(**{name: stated.get(name) for name in declared})


def read_document(kind: str, shape: type[Document], path: Path) -> Document:
    try:
        return from_document(kind, shape, path.read_bytes())
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _fits(value: object, wanted: Any) -> bool:
    """JSON has one kind of number, and `true` is not one."""
    allowed = get_args(wanted) or (wanted,)
    if type(value) is int:
        return abs(value) < 2**53 and (int in allowed or float in allowed)
    return type(value) in allowed
