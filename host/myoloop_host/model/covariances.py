"""Estimates, shrinks and inverts covariances."""

import numpy as np

from myoloop_edge.util.arrays import Array


def covariance(rows: Array) -> Array:
    centred = rows - rows.mean(axis=0)
    products: Array = centred.T @ centred / len(rows)
    return products


def shrink(covariance: Array, share: float, min_variance: float) -> Array:
    """Move a covariance this share of the way to its diagonal, and keep it invertible."""
    diagonal = np.diag(share * covariance.diagonal() + min_variance)
    shrunk: Array = (1 - share) * covariance + diagonal
    return shrunk


def inverse_root(covariance: Array) -> Array:
    """The symmetric matrix that whitens it."""
    variances, axes = np.linalg.eigh(covariance)
    root: Array = axes / np.sqrt(variances) @ axes.T
    return root
