"""The target game: Fitts' test, with a cursor that gestures steer.

The field runs from -1 to 1 each way, with y upwards. The clock is the signal's, so a slow screen
or a break in the signal changes no score.
"""

import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import Any, Literal

from myoloop_edge.inference.decisions import Decision
from myoloop_edge.util.errors import InputError
from myoloop_host.studio.choices import REST, Checked

Direction = Literal["left", "right", "up", "down"]

# A place or a movement on the field is a complex number, x + iy.
_WAYS: dict[Direction, complex] = {"left": -1, "right": 1, "up": 1j, "down": -1j}
_AXES: tuple[tuple[Direction, Direction], ...] = (("left", "right"), ("up", "down"))
# Each way has targets at these distances and widths: 1.4, 2.0 and 2.6 bits of difficulty.
_TARGETS = ((0.5, 0.3), (0.72, 0.24), (0.8, 0.16))
DWELL_S, _PAUSE_S = 1.0, 1.5
_LIMIT_S = {False: 15.0, True: 30.0}  # By whether gestures are brief.
_SPEEDS = (0.15, 0.6)  # A second, at intensity 0 and 1. The lightest gesture must still move it.
_STEPS = (0.08, 0.15)  # For a brief gesture. None is as wide as a target, so all can be reached.
_LAG_S = 0.3  # About how long a decision outlasts its gesture.


class Score(Checked):
    """One game's result. The means of reached targets are None if none was reached."""

    targets: int
    completion_rate: float
    throughput_bits_per_s: float | None
    path_efficiency: float | None
    overshoots_per_target: float
    revision: int
    """Of the calibration, which tells the model that it was played with."""
    gate: float
    simulated: bool


@dataclass
class Attempt:
    """At one target. The cursor starts in the middle, and must stay inside for `DWELL_S`."""

    target: complex
    width: float
    cursor: complex = 0
    seconds: float = 0.0
    path: float = 0.0
    entered_s: float | None = None
    """When the cursor last entered the target, while it is inside."""
    overshoots: int = 0

    @property
    def dwelt_s(self) -> float:
        return 0.0 if self.entered_s is None else self.seconds - self.entered_s

    @property
    def reached(self) -> bool:
        return self.dwelt_s >= DWELL_S - 1e-9

    def move(self, step: complex, seconds: float) -> None:
        free = self.cursor + step
        cursor = complex(*(min(max(part, -1), 1) for part in (free.real, free.imag)))
        self.path += abs(cursor - self.cursor)
        self.cursor, self.seconds = cursor, self.seconds + seconds
        inside = abs(cursor - self.target) <= self.width / 2
        if inside and self.entered_s is None:
            self.entered_s = self.seconds
        elif not inside and self.entered_s is not None:
            self.entered_s, self.overshoots = None, self.overshoots + 1


def score(attempts: Sequence[Attempt], revision: int, gate: float, simulated: bool) -> Score:
    """Throughput is Shannon's index of difficulty over the time to the target, less the dwell."""
    reached = [attempt for attempt in attempts if attempt.reached]
    throughputs = [
        math.log2(abs(attempt.target) / attempt.width + 1) / (attempt.seconds - attempt.dwelt_s)
        for attempt in reached
    ]
    efficiencies = [abs(attempt.cursor) / attempt.path for attempt in reached]
    return Score(
        targets=len(attempts),
        completion_rate=len(reached) / len(attempts),
        throughput_bits_per_s=fmean(throughputs) if reached else None,
        path_efficiency=fmean(efficiencies) if reached else None,
        overshoots_per_target=fmean(attempt.overshoots for attempt in attempts),
        revision=revision,
        gate=gate,
        simulated=simulated,
    )


class Game:
    """Targets lie on the axes, as one gesture at a time cannot go straight to any other."""

    def __init__(self, controls: Mapping[Direction, str], brief: bool) -> None:
        if len(set(controls.values())) < len(controls):
            raise InputError("each direction needs a gesture of its own")
        if not controls or any((one in controls) != (other in controls) for one, other in _AXES):
            raise InputError("choose gestures for both left and right, or both up and down")
        self._controls, self._brief = dict(controls), brief
        self._ways = {gesture: _WAYS[direction] for direction, gesture in controls.items()}
        self.attempts = [
            Attempt(way * distance, width)
            for direction, way in _WAYS.items()
            if direction in controls
            for distance, width in _TARGETS
        ]
        random.Random(0).shuffle(self.attempts)  # Every game has the same order, to be comparable.
        self._done, self._pause_s = 0, _PAUSE_S
        self._gesture: str | None = None
        self._velocity: complex = 0

    @property
    def over(self) -> bool:
        return self._done == len(self.attempts)

    def play(self, decision: Decision, seconds: float) -> None:
        """Take one window's decision, which stands for this much time."""
        begins, self._gesture = decision.gesture != self._gesture, decision.gesture
        if self._pause_s > 0:
            self._pause_s -= seconds
            return
        attempt, way = self.attempts[self._done], self._ways.get(decision.gesture or "", 0)
        low, high = _STEPS if self._brief else _SPEEDS
        push = way * (low + (high - low) * decision.intensity)
        self._velocity = 0 if self._brief else push
        attempt.move(push * (begins if self._brief else seconds), seconds)
        if attempt.reached or attempt.seconds >= _LIMIT_S[self._brief]:
            self._done, self._pause_s, self._velocity = self._done + 1, _PAUSE_S, 0

    def good_move(self) -> str:
        """The gesture that a practised player would make now. A simulated wearer is cued it."""
        attempt = self.attempts[self._done]
        to_go = attempt.target - attempt.cursor - self._velocity * _LAG_S
        gets_there = self._velocity and (to_go / self._velocity).real < 0
        if self._pause_s > 0 or attempt.entered_s is not None or gets_there:
            return REST
        return max(self._ways, key=lambda gesture: (to_go / self._ways[gesture]).real)

    def view(self) -> dict[str, Any]:
        attempt, pausing = self.attempts[min(self._done, len(self.attempts) - 1)], self._pause_s > 0
        target = [attempt.target.real, attempt.target.imag, attempt.width]
        return {
            "controls": self._controls,
            "results": [earlier.reached for earlier in self.attempts[: self._done]],
            "targets": len(self.attempts),
            "target": None if pausing else target,
            "cursor": [attempt.cursor.real, attempt.cursor.imag],
            "dwelt": attempt.dwelt_s / DWELL_S,
        }
