"""What the wearer has chosen to calibrate, with its limits."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator

from myoloop_edge.data.gestures import check_gestures, find_rest
from myoloop_edge.formats.draft import stored_label
from myoloop_edge.live.session import USUAL_GESTURES, USUAL_TAKES, Plan
from myoloop_edge.util.errors import InputError
from myoloop_host.training.brief import MIN_TAKES

REST = "rest"
MAX_MOVEMENTS = 15
MAX_NAME_LENGTH = 40

Slot = tuple[str, int]
"""The place of a take: its gesture, and its repetition from 0."""


class Checked(BaseModel):
    """Data that a page sends or a file holds."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Choices(Checked):
    movements: tuple[str, ...] = tuple(name for name in USUAL_GESTURES if name != REST)
    """Every gesture but rest, which a model always has."""
    brief: bool = False
    repetitions: Annotated[int, Field(ge=2, le=20)] = USUAL_TAKES[False][0]
    hold_s: Annotated[float, Field(ge=2, le=10)] = USUAL_TAKES[False][1]
    countdown_s: Annotated[float, Field(ge=1, le=10)] = 3.0
    wake: str | None = None

    @field_validator("movements")
    @classmethod
    def _check_names(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if not 1 <= len(names) <= MAX_MOVEMENTS:
            raise InputError(f"choose 1 to {MAX_MOVEMENTS} gestures besides rest")
        stored = [REST]
        for name in check_gestures(names):
            if len(name) > MAX_NAME_LENGTH:
                raise InputError(f"a gesture's name can have up to {MAX_NAME_LENGTH} letters")
            if find_rest([name]) is not None:
                raise InputError(f"{name!r} means rest, which is always included")
            stored.append(stored_label(name, stored))
        return tuple(stored[1:])

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        if self.brief and self.repetitions < MIN_TAKES:
            raise InputError(f"brief gestures need {MIN_TAKES} takes or more")
        if self.wake is not None and (self.wake not in self.movements or len(self.movements) < 2):
            raise InputError("the wake gesture must be one of two or more chosen gestures")
        return self

    @property
    def plan(self) -> Plan:
        """Brief gestures need no takes of rest, which lies between them anyway."""
        gestures = self.movements if self.brief else (REST, *self.movements)
        return Plan(gestures, self.repetitions, self.hold_s, self.countdown_s, self.brief)

    @property
    def slots(self) -> list[Slot]:
        """In the order of the plan's takes."""
        return [(name, n) for n in range(self.repetitions) for name in self.plan.gestures]


def in_one_line(error: ValidationError) -> str:
    first = error.errors()[0]
    if isinstance(cause := first.get("ctx", {}).get("error"), InputError):
        return str(cause)
    place = ".".join(map(str, first["loc"]))[:80]
    return f"{place}: {first['msg']}" if place else first["msg"]
