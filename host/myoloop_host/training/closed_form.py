"""Fits either of the networks that need no gradient descent, and so no torch."""

import numpy as np

from myoloop_edge.inference.graph import LEAKY_SLOPE
from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer
from myoloop_host.model.architectures import LAPLACE
from myoloop_host.training.laplace import fit_laplace
from myoloop_host.training.linear import discriminant, logits, memberships, tempered


def fit_closed_form(
    name: str, inputs: Array, labels: Array, split: tuple[Array, Array]
) -> tuple[tuple[FloatLayer, ...], dict[str, float]]:
    """Fit to every labelled window. The held-out rows of `split` only give the accuracy."""
    training, validation = split
    top = held_out_logits(name, inputs, labels, split).argmax(axis=1)
    accuracy = np.mean(top == labels[validation])
    layers = _fit(name, inputs, memberships(labels, int(labels.max()) + 1))
    if name != LAPLACE:
        layers = (tempered(layers[0], inputs[training]),)
    return layers, {"held_out_accuracy": round(float(accuracy), 4)}


def held_out_logits(name: str, inputs: Array, labels: Array, split: tuple[Array, Array]) -> Array:
    """Fit to the first rows of `split`, and give the logits of the second."""
    training, validation = split
    weights = memberships(labels[training], int(labels.max()) + 1)
    *hidden, last = _fit(name, inputs[training], weights)
    values = inputs[validation]
    for layer in hidden:
        values = logits(layer, values)
        values = np.maximum(values, LEAKY_SLOPE * values)
    return logits(last, values)


def _fit(name: str, inputs: Array, weights: Array) -> tuple[FloatLayer, ...]:
    return fit_laplace(inputs, weights) if name == LAPLACE else (discriminant(inputs, weights),)
