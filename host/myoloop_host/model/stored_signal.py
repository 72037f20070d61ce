"""The raw signal, labelled or pseudo-labelled, that a model keeps for later recalibration."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_export.examples import Examples

CALIBRATION_MS = 600_000
WEARING_MS = 120_000
WEARINGS = 4
_PIECE_MS = 5000


@dataclass(frozen=True, eq=False)
class StoredSignal:
    """Raw samples, so that any feature can be computed again, also after moving the channels."""

    emg: Array
    labels: Array
    """int8, one for each window of `emg`; UNLABELLED where the window is not to be used."""

    @staticmethod
    def join(settings: FeatureSettings, parts: Sequence["StoredSignal"]) -> "StoredSignal":
        """End to end. The windows that would span two parts are unlabelled."""
        seam = np.full(settings.overlap, UNLABELLED, dtype=np.int8)
        emg = [part.emg[: (len(part.labels) + len(seam)) * settings.hop] for part in parts]
        labels = [piece for part in parts for piece in (seam, part.labels)][1:]
        return StoredSignal(np.concatenate(emg), np.concatenate(labels))

    def bounded(self, settings: FeatureSettings, duration_ms: float) -> "StoredSignal":
        """Cut down to about this duration, taking evenly from each gesture and from all of time."""
        budget = settings.hops(duration_ms)
        if len(self.labels) <= budget:
            return self
        gestures = np.unique(self.labels[self.labels != UNLABELLED])
        longest = max(1, min(settings.hops(_PIECE_MS), budget // (2 * len(gestures))))
        pieces: dict[int, list[tuple[int, int]]] = {int(gesture): [] for gesture in gestures}
        for start, end, label in runs(self.labels):
            if label != UNLABELLED:
                pieces[label] += [(a, min(a + longest, end)) for a in range(start, end, longest)]
        seam, kept = settings.overlap, []
        # The rarest gesture chooses first, and what it leaves goes to the others.
        queue = sorted(pieces.values(), key=lambda own: sum(b - a for a, b in own))
        for index, own in enumerate(queue):
            share = budget // (len(queue) - index)
            for start, end in np.random.default_rng(index).permutation(own).tolist():
                if (end := min(end, start + share - seam)) > start:
                    kept.append((start, end))
                    share -= end - start + seam
                    budget -= end - start + seam
        parts = [
            StoredSignal(self.emg[a * settings.hop :], self.labels[a:b]) for a, b in sorted(kept)
        ]
        return StoredSignal.join(settings, parts)

    def examples(self, settings: FeatureSettings) -> Examples:
        """The labelled windows."""
        windows = extract(settings, self.emg)
        everything = Examples(windows.features_q16, windows.level_q6, self.labels)
        return everything.take(self.labels != UNLABELLED)
