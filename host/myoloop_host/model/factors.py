"""Fits the factor models by which the gate and the stand-in judge moments."""

from typing import NamedTuple

import numpy as np

from myoloop_edge.dsp.features.moments import CHANNEL_DESCRIPTORS
from myoloop_edge.inference.parts.factors import DIRECTION_BITS, MAX_DIRECTIONS, Factors
from myoloop_edge.util.arrays import Array

_REFITS = 2


class AddedSpread(NamedTuple):
    """A calibration shows less variation than a day does, so each moment is given more."""

    channel: float
    """For the moments of one channel, which are logarithms."""
    pair: float
    """For the correlations of two channels."""


def fit_factors(measured: Array, channels: int, added: AddedSpread) -> Factors:
    """The factor model of a measured covariance of moments, by iterated principal axes."""
    descriptor = np.arange(len(measured)) // channels
    floors = np.where(descriptor < CHANNEL_DESCRIPTORS, added.channel, added.pair)
    widened = measured + np.diag(floors**2)
    directions, spreads = min(MAX_DIRECTIONS, len(measured) - 1), floors
    for _ in range(_REFITS):
        variances, axes = np.linalg.eigh(widened / np.outer(spreads, spreads))
        others = len(measured) - directions
        excess = np.maximum(variances[others:] - variances[:others].mean(), 0)
        loadings = spreads[:, None] * axes[:, others:] * np.sqrt(excess)
        spreads = np.sqrt(np.maximum(widened.diagonal() - (loadings**2).sum(axis=1), floors**2))
    spreads_q8 = np.minimum(np.rint(256 * spreads), np.iinfo(np.int16).max)
    # By Woodbury's identity, the inverse covariance of deviations is 1 less a term for each axis.
    axes, lengths, _ = np.linalg.svd(256 * loadings / spreads_q8[:, None], full_matrices=False)
    directions_q14 = np.rint(2**DIRECTION_BITS * axes * lengths / np.sqrt(1 + lengths**2)).T
    return Factors(spreads_q8.astype(np.int16), directions_q14.astype(np.int16))
