"""Scores commands. A *command* is the start of a run of decisions for a gesture other than rest."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

ACTIVITY = "activity"
"""The key of a recording that numbers what the wearer was doing at each sample."""
_MAX_ACTIVITIES = 100
_LATEST_S = 1.0  # A command this long after a gesture's end is no longer that gesture's.


class Command(NamedTuple):
    end: int
    """One past the last sample that was needed to give it."""
    gesture: str


def find_commands(decisions: Sequence[Decision], gestures: Sequence[str]) -> list[Command]:
    rest = find_rest(gestures)
    commands, previous = [], None
    for decision in decisions:
        gesture = decision.gesture
        if gesture is not None and gesture != previous and gestures.index(gesture) != rest:
            commands.append(Command(decision.end, gesture))
        previous = gesture
    return commands


def false_commands(
    commands: Sequence[Command], samples: int, rate_hz: float, activity: Array | None
) -> dict[str, Any]:
    """The metrics of signal in which no command was meant."""
    by_activity = []
    if activity is not None:
        kinds, lengths = np.unique(activity[np.isfinite(activity)], return_counts=True)
        if len(kinds) > _MAX_ACTIVITIES:
            raise InputError(
                f"`{ACTIVITY}` has {len(kinds)} values; the limit is {_MAX_ACTIVITIES}"
            )
        during = Counter(activity[command.end - 1].item() for command in commands)
        for kind, length in zip(kinds.tolist(), lengths.tolist(), strict=True):
            by_activity.append({ACTIVITY: kind, **_hourly(during[kind], length / rate_hz)})
    return {
        **_hourly(len(commands), samples / rate_hz),
        "by_gesture": dict(Counter(command.gesture for command in commands).most_common()),
        "by_activity": by_activity,
    }


def score_takes(
    commands: Sequence[Command], label: Array, gestures: Sequence[str], rate_hz: float
) -> dict[str, Any]:
    """The metrics of brief gestures. Each run of a label other than rest is one take.

    A take's commands are those from its start until a second after its end, or the next take.
    Any other command is false.
    """
    rest = find_rest(gestures)
    takes = [run for run in runs(label) if run[2] not in (UNLABELLED, rest)]
    names = [name for index, name in enumerate(gestures) if index != rest]
    counts = {
        name: dict.fromkeys(("takes", "hits", "misses", "wrong", "doubles"), 0) for name in names
    }
    ends, delays_ms, claimed = np.array([command.end for command in commands]), [], 0
    next_starts = [start for start, _, _ in takes[1:]] + [len(label)]
    for (start, end, gesture), next_start in zip(takes, next_starts, strict=False):
        latest = min(end + _LATEST_S * rate_hz, next_start)
        own = commands[slice(*ends.searchsorted([start, latest], "right"))]
        result = _result(own, gestures[gesture])
        counts[gestures[gesture]]["takes"] += 1
        counts[gestures[gesture]][result] += 1
        claimed += len(own)
        if result == "hits":
            delays_ms.append(1000 * (own[0].end - end) / rate_hz)
    totals = {key: sum(row[key] for row in counts.values()) for key in counts[names[0]]}
    median, p90 = np.percentile(delays_ms, [50, 90]).tolist() if delays_ms else (None, None)
    return {
        **totals,
        "hit_rate": totals["hits"] / totals["takes"] if takes else None,
        "delay_ms": {"median": median, "p90": p90},
        **_hourly(len(commands) - claimed, len(label) / rate_hz),
        "per_gesture": counts,
    }


def _result(commands: Sequence[Command], gesture: str) -> str:
    if len(commands) == 1:
        return "hits" if commands[0].gesture == gesture else "wrong"
    return "doubles" if commands else "misses"


def _hourly(count: int, seconds: float) -> dict[str, float]:
    return {
        "seconds": seconds,
        "false_commands": count,
        "false_commands_per_hour": 3600 * count / seconds,
    }
