"""Lets a benchmark train for less time, and narrower teachers, than the papers do."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrainingBudget:
    """Shares of what the papers give a network. The public functions always use the full budget."""

    length: float = 1.0
    """Of each training's epochs or steps."""
    width: float = 1.0
    """Of the units in a teacher's layers."""

    def shortened(self, count: int) -> int:
        return max(1, round(count * self.length))

    def narrowed(self, units: int) -> int:
        return max(2, round(units * self.width))


FULL_BUDGET = TrainingBudget()
