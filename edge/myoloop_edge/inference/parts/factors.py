"""How moments vary together, as a factor model: a spread for each, and a few shared directions.

A full covariance would take the square of the number of moments, in memory and in time.
"""

from dataclasses import dataclass

import numpy as np

from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

DIRECTION_BITS = 14
MAX_DIRECTIONS = 16
DEVIATION_LIMIT_Q8 = 2**15 - 1

# On real signal, two rounds that overshoot by half decide as well as three that do not.
_ROUNDS = 2


@dataclass(frozen=True, eq=False)
class Factors:
    """A *deviation* is a difference in moments, in units of each moment's own spread."""

    spreads_q8: Array
    """int16, positive: how much each moment varies on its own."""
    directions_q14: Array
    """int16, directions x moments, at right angles. Each is the longer, up to 1, the more the
    deviations vary along it."""

    def __post_init__(self) -> None:
        if self.spreads_q8.min() < 1 or len(self.directions_q14) > MAX_DIRECTIONS:
            raise InputError("the spread of the moments is out of range")

    def deviations_q8(self, differences_q16: Array) -> Array:
        """Rows of differences under 2**25. The result is rounded towards zero, and fits int16."""
        sizes_q8 = np.abs(differences_q16.astype(np.int64)) // self.spreads_q8
        deviations: Array = np.sign(differences_q16) * np.minimum(sizes_q8, DEVIATION_LIMIT_Q8)
        return deviations

    def scores_q8(self, deviations_q8: Array) -> Array:
        """How far each row reaches along each direction. With 2**11 moments that is under 2**27."""
        scores: Array = deviations_q8 @ self.directions_q14.T.astype(np.int64) >> DIRECTION_BITS
        return scores

    def completed_q8(self, deviations_q8: Array, lost: Array) -> Array:
        """With the deviations in the mask replaced by their expected values, given the others.

        Each round moves them towards what the scores imply, and half as far again (successive
        over-relaxation), which brings the row's distance down.
        """
        if not lost.any():
            return deviations_q8
        completed: Array = deviations_q8 * ~lost
        for _ in range(_ROUNDS):
            # Scores are under 2**27, so 16 products stay under 2**46.
            implied_q8 = self.scores_q8(completed) @ self.directions_q14 >> DIRECTION_BITS
            guesses_q8 = (3 * implied_q8 - completed) >> 1
            guesses_q8 = np.clip(guesses_q8, -DEVIATION_LIMIT_Q8, DEVIATION_LIMIT_Q8)
            completed = np.where(lost, guesses_q8, completed)
        return completed

    def distances_q8(self, deviations_q8: Array) -> Array:
        """The square of Mahalanobis's distance, under 2**33: the scores count for less."""
        own_q16 = np.square(deviations_q8).sum(axis=1)
        shared_q16 = np.square(self.scores_q8(deviations_q8)).sum(axis=1)
        distances: Array = np.maximum(own_q16 - shared_q16, 0) >> 8
        return distances

    def store(self, archive: Archive, folder: str) -> None:
        archive.put(f"{folder}/spreads_q8", self.spreads_q8)
        archive.put(f"{folder}/directions_q14", self.directions_q14)

    @staticmethod
    def restore(archive: Archive, folder: str, moments: int) -> "Factors":
        return Factors(
            archive.get(f"{folder}/spreads_q8", np.int16, moments),
            archive.get(f"{folder}/directions_q14", np.int16, None, moments),
        )

    def image_arrays(self) -> list[Array]:
        count = np.array([len(self.directions_q14)], dtype=np.uint32)
        return [count, np.vstack([self.spreads_q8, self.directions_q14])]
