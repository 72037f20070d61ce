"""Progress bars on stderr. They show on a terminal, and stay out of logs and pipes."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_hidden = ContextVar("hidden", default=False)


def progress(title: str, total: int, unit: str) -> Any:
    """A tqdm bar, to be used as a context manager."""
    return tqdm(desc=title, total=total, unit=unit, leave=False, disable=_hidden.get() or None)


@contextmanager
def no_progress() -> Iterator[None]:
    token = _hidden.set(True)
    try:
        yield
    finally:
        _hidden.reset(token)
