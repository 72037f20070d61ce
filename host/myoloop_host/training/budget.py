"""Lets a benchmark train for less time, and narrower teachers, than the papers do."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass


@dataclass(frozen=True)
class TrainingBudget:
    """Shares of what the papers give a network."""

    length: float = 1.0
    """Of each training's epochs or steps."""
    width: float = 1.0
    """Of the units in a teacher's layers."""

    def shortened(self, count: int) -> int:
        return max(1, round(count * self.length))

    def narrowed(self, units: int) -> int:
        return max(2, round(units * self.width))


FULL_BUDGET = TrainingBudget()
_CURRENT = ContextVar("training_budget", default=FULL_BUDGET)


def current_budget() -> TrainingBudget:
    """The full budget, unless the caller is inside `using_budget`."""
    return _CURRENT.get()


@contextmanager
def using_budget(budget: TrainingBudget) -> Iterator[None]:
    """Within the block, and in this thread only, the public functions train on this budget."""
    token = _CURRENT.set(budget)
    try:
        yield
    finally:
        _CURRENT.reset(token)
