"""Writes the quantised graph as a TFLite flatbuffer with int8 operators only.

A dense layer is written as a 1 x 1 convolution, which has the same arithmetic. TFLite Micro takes a
weight scale for each output of FULLY_CONNECTED only since September 2024; until May 2024 it used
the first scale for all of them, with no error. CONV_2D has always taken them.
"""

from collections.abc import Sequence
from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from myoloop_edge.inference.graph import LEAKY_SLOPE, Graph, Layer, Quantisation
from myoloop_edge.util.arrays import Array

_OPERATOR_VERSIONS = {"CONV_2D": 3, "LEAKY_RELU": 2, "PAD": 2, "RESHAPE": 1}


def write_tflite(graph: Graph) -> bytes:
    writer = _Writer()
    shapes = graph.shapes()
    first = current = writer.activation("features", next(shapes), graph.layers[0].input)
    for index, (layer, shape) in enumerate(zip(graph.layers, shapes, strict=True)):
        current = writer.layer(f"layer{index}", layer, current, shape)
    last = graph.layers[-1]
    logits = writer.reshaped("logits", current, (len(last.weights),), last.output)
    return writer.finish(first, logits)


class _AlignedBuffer(schema.BufferT):  # type: ignore[misc]
    """The schema asks for 16-byte alignment, which its generated Python ignores."""

    def Pack(self, builder: Any) -> Any:
        builder.Prep(16, len(self.data))
        return super().Pack(builder)


class _Writer:
    def __init__(self) -> None:
        self._tensors: list[Any] = []
        self._operators: list[Any] = []
        self._buffers: list[Any] = [schema.BufferT()]
        self._codes: list[str] = []

    def activation(self, name: str, shape: Sequence[int], quantisation: Quantisation) -> int:
        scale, zero = [quantisation.scale], [quantisation.zero]
        return self._tensor(name, (1, *shape), schema.TensorType.INT8, scale, zero, buffer=0)

    def layer(self, name: str, layer: Layer, entering: int, shape: Sequence[int]) -> int:
        weights = layer.weights
        if weights.ndim == 2:
            outputs, depth = weights.shape
            weights, shape = weights.reshape(outputs, 1, 1, depth), (1, 1, outputs)
            entering = self.reshaped(f"{name}/flat", entering, (1, 1, depth), layer.input)
        if layer.dilation:
            entering = self._padded(name, layer, entering)
        inputs = [
            entering,
            self._constant(f"{name}/weights", weights, layer.weight_scales),
            self._constant(f"{name}/bias", layer.bias, layer.weight_scales * layer.input.scale),
        ]
        linear = self.activation(f"{name}/linear", shape, layer.linear)
        options = schema.Conv2DOptionsT()
        options.padding, options.strideH, options.strideW = schema.Padding.VALID, 1, 1
        options.dilationWFactor = layer.dilation or 1
        self._operator("CONV_2D", options, inputs, linear)
        if layer.activated is None:
            return linear
        activated = self.activation(f"{name}/activated", shape, layer.activated)
        options = schema.LeakyReluOptionsT()
        options.alpha = LEAKY_SLOPE
        self._operator("LEAKY_RELU", options, [linear], activated)
        return activated

    def reshaped(
        self, name: str, entering: int, shape: Sequence[int], quantisation: Quantisation
    ) -> int:
        if self._tensors[entering].shape == [1, *shape]:
            return entering
        options = schema.ReshapeOptionsT()
        options.newShape = [1, *shape]
        sizes = self._constant(f"{name}/shape", np.array(options.newShape, np.int32), np.zeros(0))
        reshaped = self.activation(name, shape, quantisation)
        self._operator("RESHAPE", options, [entering, sizes], reshaped)
        return reshaped

    def finish(self, first: int, last: int) -> bytes:
        subgraph = schema.SubGraphT()
        subgraph.tensors, subgraph.operators = self._tensors, self._operators
        subgraph.inputs, subgraph.outputs, subgraph.name = [first], [last], "main"
        model = schema.ModelT()
        model.version, model.description = 3, "myoloop"
        model.subgraphs, model.buffers, model.operatorCodes = [subgraph], self._buffers, []
        for name in self._codes:
            code = schema.OperatorCodeT()
            code.builtinCode = code.deprecatedBuiltinCode = getattr(schema.BuiltinOperator, name)
            code.version = _OPERATOR_VERSIONS[name]
            model.operatorCodes.append(code)
        builder = flatbuffers.Builder()
        builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
        return bytes(builder.Output())

    def _padded(self, name: str, layer: Layer, entering: int) -> int:
        _, height, width, depth = self._tensors[entering].shape
        reach = (layer.weights.shape[2] - 1) * layer.dilation
        margins = np.array([[0, 0], [0, 0], [reach, 0], [0, 0]], dtype=np.int32)
        inputs = [entering, self._constant(f"{name}/margins", margins, np.zeros(0))]
        padded = self.activation(f"{name}/padded", (height, width + reach, depth), layer.input)
        self._operator("PAD", schema.PadOptionsT(), inputs, padded)
        return padded

    def _constant(self, name: str, values: Array, scales: Array) -> int:
        buffer = _AlignedBuffer()
        buffer.data = np.frombuffer(values.tobytes(), dtype=np.uint8)
        self._buffers.append(buffer)
        kind = schema.TensorType.INT8 if values.dtype == np.int8 else schema.TensorType.INT32
        zeros = [0] * len(scales)
        return self._tensor(
            name, values.shape, kind, scales.tolist(), zeros, len(self._buffers) - 1
        )

    def _tensor(
        self,
        name: str,
        shape: Sequence[int],
        kind: int,
        scales: list[float],
        zeros: list[int],
        buffer: int,
    ) -> int:
        tensor = schema.TensorT()
        tensor.name, tensor.shape, tensor.type, tensor.buffer = name, list(shape), kind, buffer
        tensor.quantization = schema.QuantizationParametersT()
        tensor.quantization.scale, tensor.quantization.zeroPoint = scales, zeros
        self._tensors.append(tensor)
        return len(self._tensors) - 1

    def _operator(self, name: str, options: Any, inputs: list[int], output: int) -> None:
        if name not in self._codes:
            self._codes.append(name)
        operator = schema.OperatorT()
        operator.opcodeIndex = self._codes.index(name)
        operator.inputs, operator.outputs, operator.builtinOptions = inputs, [output], options
        operator.builtinOptionsType = getattr(schema.BuiltinOptions, type(options).__name__[:-1])
        self._operators.append(operator)
