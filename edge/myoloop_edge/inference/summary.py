"""The facts that `inspect` shows."""

from collections.abc import Iterator, Sequence
from math import prod
from typing import Any

import numpy as np

from myoloop_edge.data.recording import Recording
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.graph import output_shape
from myoloop_edge.inference.parts.stand_in import StandIn
from myoloop_edge.inference.parts.wake import Wake
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.files import PathLike
from myoloop_edge.util.log import printable


def summarise_network(input_shape: tuple[int, ...], layers: Sequence[Any]) -> dict[str, Any]:
    """Of float or quantised layers: their shapes, parameters, and the multiplies of one window."""
    shape, lines, multiplies = input_shape, [], 0
    for layer in layers:
        weights = layer.weights.shape
        before, shape = shape, output_shape(shape, weights, layer.dilation)
        kind = "dense" if len(weights) == 2 else f"convolution {weights[1]}x{weights[2]}"
        kind = f"causal {kind}, dilated {layer.dilation}" if layer.dilation else kind
        lines.append(f"{kind}: {'x'.join(map(str, before))} -> {'x'.join(map(str, shape))}")
        multiplies += prod(shape) * prod(weights[1:])
    parameters = sum(layer.weights.size + len(layer.weights) for layer in layers)
    return {"layers": lines, "parameters": parameters, "multiplies": multiplies}


def summarise_bundle(path: PathLike) -> dict[str, Any]:
    bundle = Bundle.load(path)
    pipeline = Pipeline(bundle)
    layers = bundle.graph.layers
    return {
        "gestures": list(bundle.gestures),
        "features": bundle.settings.describe(),
        **summarise_network(bundle.graph.input_shape, layers),
        "weight_bytes": sum(layer.weights.nbytes + layer.bias.nbytes for layer in layers),
        "tflite_bytes": len(bundle.tflite),
        "onnx_bytes": len(bundle.onnx),
        "decisions": {
            "reject_below": bundle.rule.reject_below,
            "vote_ms": bundle.rule.vote_ms,
            "gate": bundle.rule.gate if bundle.parts else None,
            "wake": bundle.gestures[wake.gesture] if (wake := bundle.find(Wake)) else None,
            "spare_channels": stand_in.most_out if (stand_in := bundle.find(StandIn)) else 0,
        },
        "runtime": pipeline.runtime,
        "self_test": f"passed on {len(bundle.self_test.logits)} windows",
        **bundle.about,
    }


def summarise_recording(recording: Recording) -> dict[str, Any]:
    signal = recording.signal
    facts = {key: getattr(signal, key) for key in ("channels", "rate_hz", "layout", "seconds")}
    facts |= {
        key: value for key in ("scale", "unit", "envelope") if (value := getattr(signal, key))
    }
    if recording.label is not None:
        facts["labelled_seconds"] = {
            name: np.count_nonzero(recording.label == index) / signal.rate_hz
            for index, name in enumerate(recording.gestures)
        }
    return facts


def as_lines(facts: dict[str, Any]) -> Iterator[str]:
    """A key and its value on each line, for people."""
    for key, value in facts.items():
        one_each = isinstance(value, list) and key != "gestures"
        for index, item in enumerate(value if one_each else [value]):
            yield f"{'' if index else key.replace('_', ' '):<17} {_words(item)}"


def _words(value: object) -> str:
    if isinstance(value, dict):
        pairs = (f"{key} {_words(item)}" for key, item in value.items() if item is not None)
        return ", ".join(pairs)
    if isinstance(value, list):
        return ", ".join(map(_words, value))
    if isinstance(value, float):
        return f"{value:.6g}"
    if type(value) is int:
        return f"{value:,}"
    return printable(str(value))
