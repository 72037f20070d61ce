"""The quantised network, and its specification in integer numpy.

The arithmetic is TFLite Micro's, including its double rounding. The TFLite and ONNX files of a
bundle are written from this one graph.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

LEAKY_SLOPE = 0.1
_MAX_DILATION = 4096


@dataclass(frozen=True)
class Quantisation:
    """An int8 value `q` stands for `scale * (q - zero)`. The scale is exact in float32."""

    scale: float
    zero: int

    def __post_init__(self) -> None:
        if not (0 < self.scale < math.inf and type(self.zero) is int and -128 <= self.zero <= 127):
            raise InputError("a tensor's scale or zero point is out of range")


@dataclass(frozen=True, eq=False)
class Layer:
    """A dense layer or a convolution, and perhaps a leaky ReLU after it."""

    weights: Array
    """int8: outputs x inputs, or outputs x height x width x inputs."""
    bias: Array
    """int32, in units of the input's scale times the weights' scale."""
    weight_scales: Array
    """float32, one for each output."""
    input: Quantisation
    linear: Quantisation
    activated: Quantisation | None
    dilation: int = 0
    """Along the width, of a causal convolution, which keeps the width. 0 for any other layer."""

    @property
    def output(self) -> Quantisation:
        return self.activated or self.linear

    @cached_property
    def rescaling(self) -> tuple[Array, Array]:
        """The multiplier and shift that take each output's sum to int8."""
        scales = self.weight_scales.astype(np.float64)
        return split_multiplier(self.input.scale * scales / self.linear.scale)

    @cached_property
    def activation_table(self) -> Array:
        """The layer's output for each linear value from -128 to 127."""
        values = np.arange(-128, 128)
        if self.activated is None:
            return values.astype(np.int8)
        # TFLite Micro forms these two ratios in float32.
        before, after = np.float32(self.linear.scale), np.float32(self.activated.scale)
        centred = values - self.linear.zero
        ratio = np.where(centred >= 0, before / after, before * np.float32(LEAKY_SLOPE) / after)
        scaled = rescale(centred, *split_multiplier(ratio.astype(np.float64)))
        table: Array = np.clip(scaled + self.activated.zero, -128, 127).astype(np.int8)
        return table

    def run(self, inputs: Array) -> Array:
        # Causal layers are large. float64 holds their sums exactly, and has BLAS.
        kind = np.float64 if self.dilation else np.int32
        centred, weights = inputs.astype(kind) - self.input.zero, self.weights.astype(kind)
        sums = contract(centred, weights, self.dilation).astype(np.int64) + self.bias
        linear = np.clip(rescale(sums, *self.rescaling) + self.linear.zero, -128, 127)
        outputs: Array = self.activation_table[linear + 128]
        return outputs


@dataclass(frozen=True, eq=False)
class Graph:
    input_shape: tuple[int, ...]
    layers: tuple[Layer, ...]

    def __post_init__(self) -> None:
        for layer, shape in zip(self.layers, self.shapes(), strict=False):
            check_layer(shape, layer.weights.shape, layer.dilation)
            if not np.all((layer.weight_scales > 0) & np.isfinite(layer.weight_scales)):
                raise InputError("a layer's weight scales are out of range")

    def shapes(self) -> Iterator[tuple[int, ...]]:
        """The shape of the input, then of each layer's output."""
        shape = self.input_shape
        yield shape
        for layer in self.layers:
            shape = output_shape(shape, layer.weights.shape, layer.dilation)
            yield shape

    def run(self, inputs: Array) -> Array:
        """From int8 windows x features to int8 windows x logits."""
        values = inputs.reshape(len(inputs), *self.input_shape)
        for layer in self.layers:
            values = layer.run(values)
        return values

    def store(self, archive: Archive) -> None:
        archive.manifest["graph"] = {
            "input_shape": self.input_shape,
            "input": vars(self.layers[0].input),
            "layers": [
                {
                    "linear": vars(layer.linear),
                    "activated": layer.activated and vars(layer.activated),
                    "dilation": layer.dilation,
                }
                for layer in self.layers
            ],
        }
        for index, layer in enumerate(self.layers):
            for name in ("weights", "bias", "weight_scales"):
                archive.put(f"graph/{index}/{name}", getattr(layer, name))

    @staticmethod
    def restore(archive: Archive) -> "Graph":
        stored = archive.fields.section("graph")
        layers: list[Layer] = []
        for index, entry in enumerate(stored.sections("layers")):
            weights = archive.get(f"graph/{index}/weights", np.int8)
            activated = entry.optional_section("activated")
            layers.append(
                Layer(
                    weights,
                    archive.get(f"graph/{index}/bias", np.int32, len(weights)),
                    archive.get(f"graph/{index}/weight_scales", np.float32, len(weights)),
                    layers[-1].output if layers else stored.section("input").build(Quantisation),
                    entry.section("linear").build(Quantisation),
                    activated.build(Quantisation) if activated else None,
                    entry.value("dilation", int, 0),
                )
            )
        return Graph(stored.values("input_shape", int), tuple(layers))


def check_layer(shape: tuple[int, ...], weights: tuple[int, ...], dilation: int) -> None:
    """Refuse weights of a shape, or a dilation, that cannot take an input of this `shape`."""
    dense = len(weights) == 2 and weights[1] == math.prod(shape)
    convolution = len(weights) == 4 and len(shape) == 3 and weights[3] == shape[2]
    if not (dense or convolution) or min(output_shape(shape, weights)) < 1:
        raise InputError(f"weights of shape {weights} do not fit an input of {shape}")
    if dilation not in range(_MAX_DILATION + 1 if convolution else 1):
        raise InputError("a layer's dilation is out of range")


def output_shape(
    shape: tuple[int, ...], weights: tuple[int, ...], dilation: int = 0
) -> tuple[int, ...]:
    if len(weights) == 2:
        return weights[:1]
    return shape[0] - weights[1] + 1, shape[1] - (0 if dilation else weights[2] - 1), weights[0]


def contract(inputs: Array, weights: Array, dilation: int = 0) -> Array:
    """Apply dense or convolution weights to a batch, in the arrays' own number type."""
    if dilation:
        total, width = contract(inputs, weights[:, :, -1:]), inputs.shape[2]
        for tap, back in zip(
            range(2, weights.shape[2] + 1), range(dilation, width, dilation), strict=False
        ):
            total[:, :, back:] += contract(inputs[:, :, :-back], weights[:, :, [-tap]])
        return total
    if weights.ndim == 2:
        inputs = inputs.reshape(len(inputs), -1)
    else:
        patches = sliding_window_view(inputs, weights.shape[1:], axis=(1, 2, 3))
        inputs = patches.reshape(*patches.shape[:3], -1)
    rows, flat = inputs.reshape(-1, inputs.shape[-1]), weights.reshape(len(weights), -1)
    # For integers, which have no BLAS, einsum is several times faster than matmul.
    sums: Array = rows @ flat.T if flat.dtype.kind == "f" else np.einsum("ri,oi->ro", rows, flat)
    return sums.reshape(*inputs.shape[:-1], len(weights))


def split_multiplier(ratios: Array) -> tuple[Array, Array]:
    """Write positive ratios as `multiplier_q31 * 2**shift`, the multiplier being in [1/2, 1)."""
    fraction, shift = np.frexp(ratios)
    multiplier_q31 = np.floor(fraction * 2**31 + 0.5).astype(np.int64)
    carry = multiplier_q31 >> 31
    multiplier_q31, shift = multiplier_q31 >> carry, shift + carry
    vanishes = shift < -31
    return np.where(vanishes, 0, multiplier_q31), np.where(vanishes, 0, shift)


def rescale(values: Array, multiplier_q31: Array, shift: Array) -> Array:
    """Round the Q31 product half up, then the right shift half away from zero."""
    left, right = np.maximum(shift, 0), np.maximum(-shift, 0)
    high = ((values << left).astype(np.int32) * multiplier_q31 + (1 << 30)) >> 31
    rounded: Array = np.sign(high) * ((np.abs(high) + (1 << right >> 1)) >> right)
    return rounded
