"""Judges an envelope's named holds, without labels."""

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.envelope.strengths import Activity
from myoloop_host.adaptation.align.verdict import (
    ACCEPTED,
    SEEN_MS,
    TOO_FEW_GESTURES,
    UNEXPLAINED,
    Verdict,
)
from myoloop_host.model.placement import Geometry, Placement

# One gesture alone could be any, with other gains. So rest and two are needed, if there are two.
_LEAST_SEEN = 3
# The share of the strengths' variance that the names must explain. Walking, writing and typing
# fall into groups too, but looser ones, which have reached 0.8.
_LEAST_EXPLAINED = 0.8


def judge_envelope(
    gestures: tuple[str, ...],
    today: Activity,
    names: Array,
    placement: Placement,
) -> Verdict:
    """`names` has each of today's holds' gesture, rest included."""
    held_ms = (names == np.arange(len(gestures))[:, None]) @ today.holds.duration_ms
    seen = [name for name, total in zip(gestures, held_ms, strict=True) if total >= SEEN_MS]
    explained = _explained(today, names)
    if len(seen) < min(_LEAST_SEEN, len(gestures)):
        outcome = TOO_FEW_GESTURES
    elif explained < _LEAST_EXPLAINED:
        outcome = UNEXPLAINED
    else:
        outcome = ACCEPTED
    verdict = Verdict(
        outcome,
        dead_channels=(np.flatnonzero(today.dead) + 1).tolist(),
        gestures_seen=seen,
        explained=round(explained, 3),
    )
    return verdict.placed(Geometry(today.scale.settings), placement)


def _explained(today: Activity, names: Array) -> float:
    labels = today.holds.per_window(names, len(today.strengths), UNLABELLED)
    named = today.strengths[labels != UNLABELLED]
    groups = [today.strengths[labels == name] for name in np.unique(names[names != UNLABELLED])]
    within = sum(len(group) * group.var(axis=0).sum() for group in groups)
    return float(1 - within / (len(named) * named.var(axis=0).sum() + 1e-9))
