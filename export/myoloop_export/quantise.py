"""Post-training quantisation: int8 weights for each output channel, and int8 activations."""

from dataclasses import replace

import numpy as np

from myoloop_edge.dsp.features.base import FEATURE_BITS
from myoloop_edge.inference.bundle import InputScaling
from myoloop_edge.inference.graph import LEAKY_SLOPE, Graph, Layer, Quantisation
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError
from myoloop_export.network import INPUT_LIMIT, FloatLayer, FloatNetwork

# A later wearing drives the network harder than the signal that it was calibrated on.
_HEADROOM = 1.25
# Centred logits have a top one above 0, beside which anything under this has no probability.
_LOGIT_FLOOR = -8.0


def quantise(network: FloatNetwork, features_q16: Array) -> tuple[InputScaling, Graph]:
    """Quantise, taking the range of each activation from these calibration windows."""
    *hidden, last = network.folded_layers()
    # What all logits share changes no probability, and would only use up their range.
    last = FloatLayer(last.weights - last.weights.mean(axis=0), last.bias - last.bias.mean())
    network = replace(network, layers=(*hidden, last))
    extremes = np.array(
        [
            [(values.min(), values.max()) for values in outputs]
            for outputs in network.linear_outputs(features_q16)
        ]
    )
    if not np.isfinite(extremes).all():
        raise CheckError("the model cannot be quantised: its weights or outputs are not finite")
    lows, highs = _HEADROOM * extremes.min(axis=0)[:, 0], _HEADROOM * extremes.max(axis=0)[:, 1]

    entering = Quantisation(float(np.float32(INPUT_LIMIT / 127)), 0)
    standardiser = network.standardiser
    scaling = InputScaling(
        np.rint(standardiser.mean * 2**FEATURE_BITS).astype(np.int32),
        np.rint(2 ** (24 - FEATURE_BITS) / (standardiser.std * entering.scale)).astype(np.int32),
    )
    layers = []
    for layer, low, high in zip(hidden, lows, highs, strict=False):
        linear, activated = _covering(low, high), _covering(LEAKY_SLOPE * low, high)
        layers.append(_quantise_layer(layer, entering, linear, activated))
        entering = activated
    logits = _covering(max(lows[-1], _LOGIT_FLOOR), highs[-1])
    layers.append(_quantise_layer(last, entering, logits, None))
    return scaling, Graph(network.input_shape, tuple(layers))


def _covering(low: float, high: float) -> Quantisation:
    """The finest int8 scale that spans low, high and an exact zero."""
    low, high = min(float(low), 0.0), max(float(high), 1e-3)
    scale = float(np.float32((high - low) / 255))
    return Quantisation(scale, round(-128 - low / scale))


def _quantise_layer(
    layer: FloatLayer, entering: Quantisation, linear: Quantisation, activated: Quantisation | None
) -> Layer:
    magnitudes = np.abs(layer.weights).reshape(len(layer.weights), -1).astype(np.float64)
    # The second bound keeps the largest possible sum under 2**30 before rounding, so inside int32.
    worst_sum = 255 * magnitudes.sum(axis=1) + np.abs(layer.bias) / entering.scale
    scales = np.maximum(magnitudes.max(axis=1) / 127, np.maximum(worst_sum / 2**30, 1e-12))
    scales = scales.astype(np.float32)
    weights = np.clip(np.rint(layer.weights.T / scales).T, -127, 127).astype(np.int8, order="C")
    bias = np.rint(layer.bias / (entering.scale * scales.astype(np.float64))).astype(np.int32)
    return Layer(weights, bias, scales, entering, linear, activated, layer.dilation)
