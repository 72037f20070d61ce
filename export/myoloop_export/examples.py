"""The windows that a network is quantised and checked on."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError


class QuantisationError(CheckError):
    """The int8 network strays too far from the float one on the examples."""


@dataclass(frozen=True, eq=False)
class Examples:
    """Windows with a label or a pseudo-label each."""

    features_q16: Array
    level_q6: Array
    labels: Array

    def take(self, rows: Array) -> "Examples":
        return Examples(self.features_q16[rows], self.level_q6[rows], self.labels[rows])

    def spread(self, count: int) -> "Examples":
        """At most `count` windows, evenly spaced."""
        return self.take(np.arange(0, len(self.labels), -(-len(self.labels) // count)))


def pool(examples: Sequence[Examples]) -> Examples:
    return Examples(
        *map(np.concatenate, zip(*(vars(batch).values() for batch in examples), strict=True))
    )
