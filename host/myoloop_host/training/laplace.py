"""The laplace network: a mean and a covariance for each gesture, fitted in closed form.

An envelope has few features, and its gestures differ in spread as much as in mean: rest is a tight
spot, and a grip is a long streak from gentle to hard. So each gesture whitens the features in its
own way, and scores a window by the sum of the whitened features' magnitudes, as a Laplace
distribution does. Unlike a Gaussian's squares, magnitudes are exact in one hidden layer: with a
leaky ReLU `f`, |z| = (f(z) + f(-z)) / (1 - slope).
"""

import numpy as np

from myoloop_edge.inference.graph import LEAKY_SLOPE
from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer
from myoloop_host.model.covariances import inverse_root, shrink
from myoloop_host.training.linear import TYPICAL_MARGIN_NATS

# The share of each gesture's covariance that is the mean of all. Three repetitions say little of
# a gesture's own, and rest's would be too tight for the next day's resting level.
_POOLED_SHARE = 0.3
_SHRINKAGE, _MIN_VARIANCE = 0.05, 1e-3  # The floor is about the square of an int8 input's step.
_MAX_DIRECTIONS = 16  # The hidden layer has two units for each direction and gesture.


def fit_laplace(inputs: Array, weights: Array) -> tuple[FloatLayer, FloatLayer]:
    """The hidden and the last layer, from standardised windows and their weight in each gesture.

    All gestures are taken as equally likely, whatever their weights add up to.
    """
    means, covariances = gesture_statistics(inputs, weights)
    pooled = shrink(covariances.mean(axis=0), _SHRINKAGE, _MIN_VARIANCE)
    directions = _discriminant_directions(means, pooled)
    blended = (1 - _POOLED_SHARE) * covariances + _POOLED_SHARE * pooled
    whitenings = np.array(
        [inverse_root(directions @ covariance @ directions.T) for covariance in blended]
    )
    # A feature that never moved, such as a dead channel's, is left out whatever it does later.
    slopes = whitenings @ directions * (np.ptp(inputs[weights.any(axis=1)], axis=0) > 0)
    centres = np.einsum("gdf,gf->gd", slopes, means)
    # A Laplace distribution of unit variance loses sqrt(2) nats for each unit of distance.
    nats_per_unit, log_densities = np.sqrt(2), np.linalg.slogdet(whitenings)[1]

    margins = []
    for own in weights.T:
        rows = inputs[own > own.max() / 2]
        distances = np.abs(np.einsum("gdf,wf->wgd", slopes, rows) - centres).sum(axis=2)
        ranked = np.sort(log_densities - nats_per_unit * distances, axis=1)
        margins.append(np.median(ranked[:, -1] - ranked[:, -2]))
    # As for the linear network, a typical window is made about 99.9% sure and no more. Each
    # gesture counts once: rest is most windows and is told by a wide margin, and scaling to that
    # would leave every other gesture under the threshold of rejection.
    scale = TYPICAL_MARGIN_NATS / max(float(np.median(margins)), TYPICAL_MARGIN_NATS)

    hidden_weights = np.concatenate([slopes, -slopes], axis=1).reshape(-1, inputs.shape[1])
    hidden_bias = np.concatenate([-centres, centres], axis=1).ravel()
    own_units = np.eye(len(means)).repeat(2 * len(directions), axis=1)
    last_weights = -scale * nats_per_unit / (1 - LEAKY_SLOPE) * own_units
    return (
        FloatLayer(hidden_weights.astype(np.float32), hidden_bias.astype(np.float32)),
        FloatLayer(last_weights.astype(np.float32), (scale * log_densities).astype(np.float32)),
    )


def gesture_statistics(inputs: Array, weights: Array) -> tuple[Array, Array]:
    """Each gesture's weighted mean and covariance. `weights` is windows x gestures."""
    means, covariances = [], []
    for own in weights.T:
        rows, shares = inputs[own > 0], own[own > 0] / own.sum()
        means.append(shares @ rows)
        covariances.append(((rows - means[-1]).T * shares) @ (rows - means[-1]))
    return np.array(means), np.array(covariances)


def _discriminant_directions(means: Array, pooled: Array) -> Array:
    """Directions x features, in which the pooled covariance is white.

    Few features are all kept. Of many, only the directions in which the gestures' means differ.
    """
    whitening = inverse_root(pooled)
    if len(pooled) <= _MAX_DIRECTIONS:
        return whitening
    _, _, axes = np.linalg.svd((means - means.mean(axis=0)) @ whitening, full_matrices=False)
    directions: Array = axes[: min(len(means) - 1, _MAX_DIRECTIONS)] @ whitening
    return directions
