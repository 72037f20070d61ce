"""The wake gesture: nothing is a command until it is made, and it is itself none.

The device then listens until five seconds have passed with no command. Rest is no command, so it
is decided asleep or awake. A gap in the signal may have been of any length, so it ends in sleep.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

import numpy as np

from myoloop_edge.inference.decisions import NO_GESTURE, Outcome, Withheld, rest_index
from myoloop_edge.inference.parts.base import Batch, Part, Stage
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

if TYPE_CHECKING:
    from myoloop_edge.inference.bundle import Bundle

LISTEN_MS = 5000


@dataclass(frozen=True, eq=False)
class Wake(Part):
    NAME, TAG = "wake", 6

    gesture: int

    def store(self, archive: Archive) -> dict[str, object]:
        return {"gesture": self.gesture}

    @classmethod
    def restore(cls, archive: Archive, bundle: "Bundle") -> Self:
        gesture = cls.entry(archive).value("gesture", int)
        if not 0 <= gesture < len(bundle.gestures) or gesture == rest_index(bundle.gestures):
            raise InputError("the wake gesture is not one of the bundle's movements")
        return cls(gesture)

    def image_arrays(self, bundle: "Bundle") -> list[Array]:
        rest, listen_hops = rest_index(bundle.gestures), bundle.settings.hops(LISTEN_MS)
        return [np.array([self.gesture, rest, listen_hops], dtype=np.int32)]

    def start(self, bundle: "Bundle") -> Stage:
        return WakeStage(self.gesture, rest_index(bundle.gestures), bundle.settings.hops(LISTEN_MS))


class WakeStage(Stage):
    def __init__(self, wake: int, rest: int, listen_hops: int) -> None:
        self._wake, self._rest, self._listen_hops = wake, rest, listen_hops
        self.reset()

    def reset(self) -> None:
        self._hops_left = 0

    def after_vote(self, batch: Batch, outcomes: list[Outcome]) -> list[Outcome]:
        return [self._listen(outcome) for outcome in outcomes]

    def _listen(self, outcome: Outcome) -> Outcome:
        is_movement = outcome.gesture not in (NO_GESTURE, self._rest)
        if outcome.gesture == self._wake or (is_movement and self._hops_left):
            self._hops_left = self._listen_hops
        else:
            self._hops_left = max(self._hops_left - 1, 0)
        if outcome.gesture == self._wake:
            return outcome.withholding(Withheld.WAKE_GESTURE)
        if is_movement and not self._hops_left:
            return outcome.withholding(Withheld.ASLEEP)._replace(awake=0)
        return outcome._replace(awake=int(self._hops_left > 0))
