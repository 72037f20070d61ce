"""SCADANN's pseudo-labelling: Algorithms 1 and 2 of Côté-Allard et al. (2020), Appendix B."""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array

STABLE_MS, MAX_UNSTABLE_MS, LOOK_BACK_MS = 1500, 2000, 500


@dataclass(frozen=True)
class Heuristic:
    """The paper's hyperparameters, with durations counted in windows."""

    unstable_len: int
    threshold_stable: float
    max_len_unstable: int
    max_look_back: int
    threshold_derivative: float = 0.25

    @staticmethod
    def for_model(settings: FeatureSettings, gestures: int) -> "Heuristic":
        """The paper's thresholds are 85% for 7 gestures and 65% for 11; between, we interpolate."""
        return Heuristic(
            settings.hops(STABLE_MS),
            float(np.interp(gestures, [7, 11], [0.85, 0.65])),
            settings.hops(MAX_UNSTABLE_MS),
            settings.hops(LOOK_BACK_MS),
        )

    def pseudo_labels(self, probabilities: Array) -> Array:
        """Algorithm 1: a label for each window of a stream, or UNLABELLED where it is dropped."""
        labels = np.full(len(probabilities), UNLABELLED, dtype=np.int8)
        current = np.median(probabilities[: self.unstable_len], axis=0).argmax()
        first_unstable = None
        for index, predicted in enumerate(probabilities.argmax(axis=1)):
            if first_unstable is None:
                if predicted == current:
                    labels[index] = current
                    continue
                first_unstable = index
            end = index + 1
            if end - first_unstable < self.unstable_len:
                continue
            medians = np.median(probabilities[end - self.unstable_len : end], axis=0)
            found = medians.argmax()
            if medians[found] <= self.threshold_stable * medians.sum():
                continue
            if end - first_unstable < self.max_len_unstable:
                start = first_unstable
                if found != current:
                    start = self.start_of_change(probabilities, first_unstable)
                labels[start:end] = found
            current, first_unstable = found, None
        return labels

    def start_of_change(self, probabilities: Array, first_unstable: int) -> int:
        """Algorithm 2: the first window of the look-back into which the entropy rose sharply.

        The index found counts from the start of the look-back, as in the authors' code; the paper
        prints `first_unstable`, which would point past the change. With no such rise there is no
        sign of an earlier start, and nothing before the instability is relabelled.
        """
        start = max(0, first_unstable - self.max_look_back)
        recent = probabilities[start : first_unstable + 1]
        entropy = -(recent * np.log(np.maximum(recent, 1e-12))).sum(axis=1)
        rises = np.flatnonzero(np.diff(entropy) > self.threshold_derivative)
        return start + int(rises[0]) + 1 if rises.size else first_unstable
