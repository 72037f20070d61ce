"""Lets a benchmark train for less time, and narrower teachers, than the papers do."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_shares = ContextVar("shares", default=(1.0, 1.0))


@contextmanager
def effort(length: float, width: float) -> Iterator[None]:
    """Inside the block, training takes these shares of its length and of a teacher's width."""
    token = _shares.set((length, width))
    try:
        yield
    finally:
        _shares.reset(token)


def shortened(count: int) -> int:
    return max(1, round(count * _shares.get()[0]))


def narrowed(units: int) -> int:
    return max(2, round(units * _shares.get()[1]))
