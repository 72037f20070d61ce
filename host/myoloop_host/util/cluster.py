"""Reaching a Dask scheduler, for the server's jobs and the benchmarks'."""

from importlib import import_module
from typing import Any
from urllib.parse import urlsplit

from myoloop_edge.sync.enrolment import is_loopback
from myoloop_edge.util.errors import InputError

_CONNECT_S = 10


def check_scheduler(address: str, insecure: bool) -> None:
    try:
        parts = urlsplit(address if "://" in address else f"tcp://{address}")
        valid = parts.scheme in ("tcp", "tls") and parts.port
    except ValueError:
        valid = False
    if not valid or not parts.hostname:
        raise InputError(f"{address!r} is not a scheduler's address like tls://host:8786")
    if parts.scheme != "tls" and not (insecure or is_loopback(parts.hostname)):
        raise InputError(f"{address} would get signal in the clear; use tls://, or add --insecure")


def connect(address: str) -> Any:
    """A client, to be used as a context manager."""
    return import_module("distributed").Client(address, timeout=_CONNECT_S, set_as_default=False)
