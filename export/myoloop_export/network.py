"""A float network as plain arrays: what a model stores, and what quantisation starts from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.inference.graph import LEAKY_SLOPE, check_layer, contract, output_shape
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

BATCH_NORM_EPS = 1e-3
INPUT_LIMIT = 6.0
"""Standardised features are clipped here, in training as on the device."""
_MIN_STD = 1e-3
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Standardiser:
    """Each feature's mean and standard deviation, in float32."""

    mean: Array
    std: Array

    @staticmethod
    def fit(features_q16: Array) -> "Standardiser":
        mean = features_q16.mean(axis=0)
        squares = sum(np.square(batch - mean).sum(axis=0) for batch in batches(features_q16))
        std = np.maximum(np.sqrt(squares / len(features_q16)) / 2**FEATURE_BITS, _MIN_STD)
        return Standardiser((mean / 2**FEATURE_BITS).astype(np.float32), std.astype(np.float32))

    def pooled(self) -> "Standardiser":
        """One mean and one deviation for all the features, as the samples of a signal need."""
        std = np.sqrt(np.square(self.std).mean() + self.mean.var())
        return Standardiser(np.full_like(self.mean, self.mean.mean()), np.full_like(self.std, std))

    def __call__(self, features_q16: Array) -> Array:
        inputs: Array = features_q16.astype(np.float32)
        inputs -= self.mean * 2**FEATURE_BITS
        inputs /= self.std * 2**FEATURE_BITS
        return np.clip(inputs, -INPUT_LIMIT, INPUT_LIMIT, out=inputs)


@dataclass(frozen=True, eq=False)
class FloatLayer:
    weights: Array
    """float32: outputs x inputs, or outputs x height x width x inputs."""
    bias: Array
    norm: Array | None = None
    """Batch norm, if any: (scale, shift, mean, variance) x outputs."""
    dilation: int = 0
    """As in the quantised graph's layers."""

    def folded(self) -> "FloatLayer":
        """The same function with the batch norm worked into weights and bias."""
        if self.norm is None:
            return self
        scale, shift, mean, variance = self.norm
        gain = scale / np.sqrt(variance + np.float32(BATCH_NORM_EPS))
        weights = (self.weights.T * gain).T.copy()
        return FloatLayer(weights, (self.bias - mean) * gain + shift, None, self.dilation)


@dataclass(frozen=True, eq=False)
class FloatNetwork:
    """Every layer but the last, which gives the logits, is followed by a leaky ReLU.

    After a causal convolution, the last layer may take the maps' means over time.
    """

    input_shape: tuple[int, ...]
    standardiser: Standardiser
    layers: tuple[FloatLayer, ...]

    def folded_layers(self) -> list[FloatLayer]:
        """The same function with no batch norm, and with a mean over time worked into weights.

        The mean is then taken in the int32 sums, where an int8 pooling would round it.
        """
        *hidden, last = (layer.folded() for layer in self.layers)
        shape = self.input_shape
        for layer in hidden:
            shape = output_shape(shape, layer.weights.shape, layer.dilation)
        if hidden and hidden[-1].dilation and last.weights.shape[1] != prod(shape):
            height, width, depth = shape
            spread = last.weights.reshape(-1, height, 1, depth).repeat(width, axis=2) / width
            last = replace(last, weights=spread.reshape(len(last.weights), -1))
        return [*hidden, last]

    def linear_outputs(self, features_q16: Array) -> Iterator[list[Array]]:
        """For each batch of windows, every layer's output before its activation."""
        layers = self.folded_layers()
        for batch in batches(features_q16):
            values = self.standardiser(batch).reshape(len(batch), *self.input_shape)
            outputs = []
            for layer in layers:
                outputs.append(contract(values, layer.weights, layer.dilation) + layer.bias)
                values = np.maximum(outputs[-1], np.float32(LEAKY_SLOPE) * outputs[-1])
            yield outputs

    def probabilities(self, features_q16: Array) -> Array:
        return softmax(
            np.concatenate([outputs[-1] for outputs in self.linear_outputs(features_q16)])
        )

    def store(self, archive: Archive) -> None:
        archive.manifest["float_network"] = {
            "input_shape": self.input_shape,
            "layers": [
                {"batch_norm": layer.norm is not None, "dilation": layer.dilation}
                for layer in self.layers
            ],
        }
        archive.put("network/mean", self.standardiser.mean)
        archive.put("network/std", self.standardiser.std)
        for index, layer in enumerate(self.layers):
            for name, array in vars(layer).items():
                if isinstance(array, np.ndarray):
                    archive.put(f"network/{index}/{name}", array.astype(np.float32))

    @staticmethod
    def restore(archive: Archive) -> "FloatNetwork":
        stored = archive.fields.section("float_network")
        layers = []
        for index, entry in enumerate(stored.sections("layers")):
            weights = archive.get(f"network/{index}/weights", np.float32)
            bias = archive.get(f"network/{index}/bias", np.float32, len(weights))
            norm = None
            if entry.value("batch_norm", bool):
                norm = archive.get(f"network/{index}/norm", np.float32, 4, len(weights))
            layers.append(FloatLayer(weights, bias, norm, entry.value("dilation", int, 0)))
        shape = stored.values("input_shape", int)
        _check_shapes(shape, layers)
        size = prod(shape)
        mean, std = (archive.get(f"network/{name}", np.float32, size) for name in ("mean", "std"))
        return FloatNetwork(shape, Standardiser(mean, std), tuple(layers))


def _check_shapes(shape: tuple[int, ...], layers: list[FloatLayer]) -> None:
    if not layers:
        raise InputError("the network has no layers")
    causal = False
    for layer in layers:
        weights = layer.weights.shape
        if causal and layer is layers[-1] and weights[1:] != (prod(shape),):
            shape = (shape[0], 1, shape[2])  # It takes the maps' means over time.
        check_layer(shape, weights, layer.dilation)
        shape, causal = output_shape(shape, weights, layer.dilation), layer.dilation > 0


def batches(rows: Array) -> Iterator[Array]:
    return (rows[start : start + _BATCH] for start in range(0, len(rows), _BATCH))


def softmax(logits: Array) -> Array:
    weights = np.exp(logits - logits.max(axis=1, keepdims=True))
    probabilities: Array = weights / weights.sum(axis=1, keepdims=True)
    return probabilities
