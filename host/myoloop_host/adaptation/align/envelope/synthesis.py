"""Makes the signal that the calibrated gestures would give today, to refit on beside today's."""

from collections.abc import Sequence

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.align.envelope.hypotheses import Hypothesis
from myoloop_host.adaptation.align.envelope.naming import Readings
from myoloop_host.adaptation.align.envelope.strengths import Reference, Scale
from myoloop_host.model.placement import Geometry
from myoloop_host.model.stored_signal import StoredSignal

# Many short pieces, each moved by a reading of its own, show how much is in doubt. Together they
# are about as long as a gesture is in a few minutes of today's own signal.
_PIECES, _PIECE_MS = 64, 300
# Rest's label also covers the ways into gestures and out of them, which few pieces would miss.
_REST_PIECES = 192
# A gesture that was not seen has drifted too, nobody knows where to. Spreading it by all of the
# drift would give its ground away to the seen ones.
_UNSEEN_DRIFT_SHARE = 0.7


def with_gains_of(today: Scale, reference: Reference) -> StoredSignal:
    """The reference's signal, with today's resting levels and gains."""
    strengths = reference.scale.of_counts(reference.signal.emg)
    return StoredSignal(today.as_counts(strengths), reference.signal.labels)


def moved_references(
    today: Scale,
    possible: Sequence[Hypothesis],
    readings: Readings,
    moving: Array,
    live: Array,
    random: np.random.Generator,
) -> StoredSignal:
    """Labelled pieces of every gesture. `readings` cover only `moving` and `live`."""
    settings, geometry, pieces = today.settings, Geometry(today.settings), []
    for gesture in range(len(possible[0].reference.means)):
        count = _PIECES if gesture in moving else _REST_PIECES
        for reading in random.choice(len(readings.names), count, p=readings.probabilities):
            hypothesis = possible[readings.candidates[reading]]
            order = geometry.order(hypothesis.placement)
            source = hypothesis.reference.signal
            start = random.choice(np.flatnonzero(source.labels == gesture))
            labels = source.labels[start : start + settings.hops(_PIECE_MS)]
            samples = settings.window + (len(labels) - 1) * settings.hop
            emg = source.emg[start * settings.hop :][:samples]
            strengths = hypothesis.reference.scale.of_counts(emg)[:, order]
            if gesture in moving:
                row = int(np.searchsorted(moving, gesture))
                target = readings.means[reading, row]
                if row not in readings.names[reading]:
                    drift = _UNSEEN_DRIFT_SHARE * hypothesis.candidate.drift
                    target = random.normal(target, drift)
                before = hypothesis.reference.means[gesture, order][live]
                strengths[:, live] = _shifted(strengths[:, live], before, target)
            own_labels = np.where(labels == gesture, labels, UNLABELLED).astype(np.int8)
            pieces.append(StoredSignal(today.as_counts(strengths), own_labels))
    return StoredSignal.join(settings, pieces)


def _shifted(strengths: Array, before: Array, after: Array) -> Array:
    """Move a gesture's samples with its mean. One on the way up from rest moves in proportion."""
    effort = np.linalg.norm(strengths, axis=1, keepdims=True) / max(np.linalg.norm(before), 1e-9)
    shifted: Array = np.maximum(strengths + np.minimum(effort, 1) * (after - before), 0)
    return shifted
