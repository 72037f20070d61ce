"""The linear network, fitted in closed form as a linear discriminant with shrinkage."""

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer
from myoloop_host.model.covariances import shrink

_SHRINKAGE = 0.1
_MIN_VARIANCE = 1e-4
TYPICAL_MARGIN_NATS = 7.0
_BATCH = 4096


def memberships(labels: Array, gestures: int) -> Array:
    """Windows x gestures. Each gesture's windows weigh 1 together, and unlabelled ones nothing."""
    own = labels[:, None] == np.arange(gestures)
    weights: Array = own / np.maximum(own.sum(axis=0), 1)
    return weights


def discriminant(inputs: Array, weights: Array) -> FloatLayer:
    """From standardised windows, and the weight of each in each gesture.

    All gestures are taken as equally likely, whatever their weights add up to.
    """
    totals = np.maximum(weights.sum(axis=0), 1e-12)
    sums, squares = np.zeros((len(totals), inputs.shape[1])), np.zeros((inputs.shape[1],) * 2)
    for start in range(0, len(inputs), _BATCH):
        batch, shares = inputs[start : start + _BATCH], weights[start : start + _BATCH]
        sums += shares.T @ batch
        squares += (batch.T * shares.sum(axis=1)) @ batch
    means = sums / totals[:, None]
    covariance = shrink((squares - sums.T @ means) / totals.sum(), _SHRINKAGE, _MIN_VARIANCE)
    slopes = np.linalg.solve(covariance, means.T).T
    return FloatLayer(slopes, -0.5 * (slopes * means).sum(axis=1))


def logits(layer: FloatLayer, inputs: Array) -> Array:
    values: Array = inputs @ layer.weights.T + layer.bias
    return values


def tempered(
    layer: FloatLayer, inputs: Array, margin_nats: float = TYPICAL_MARGIN_NATS
) -> FloatLayer:
    """The same decisions in float32, with a typical window by default about 99.9% sure.

    A discriminant's own margins run to hundreds of nats. They would leave nothing for rejection
    to act on, and little of int8 for the close calls.
    """
    ranked = np.sort(logits(layer, inputs), axis=1)
    margin = max(float(np.median(ranked[:, -1] - ranked[:, -2])), margin_nats)
    scale = margin_nats / margin
    weights, bias = ((scale * array).astype(np.float32) for array in (layer.weights, layer.bias))
    return FloatLayer(weights, bias)
