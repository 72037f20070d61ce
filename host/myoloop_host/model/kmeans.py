"""k-means from evenly spaced starts, so that it needs no seed."""

import numpy as np

from myoloop_edge.util.arrays import Array

_ROUNDS = 20


def group_means(rows: Array, points: Array, count: int) -> Array:
    """The means of up to `count` groups of rows, by k-means on the rows' `points`."""
    if len(rows) <= count:
        return rows
    centres = points[np.linspace(0, len(points) - 1, count).astype(int)]
    for _ in range(_ROUNDS):
        groups = nearest_centres(points, centres)
        centres = np.array([points[groups == group].mean(axis=0) for group in np.unique(groups)])
    return np.array([rows[groups == group].mean(axis=0) for group in np.unique(groups)])


def nearest_centres(points: Array, centres: Array) -> Array:
    nearest: Array = (np.square(centres).sum(axis=1) - 2 * points @ centres.T).argmin(axis=1)
    return nearest
