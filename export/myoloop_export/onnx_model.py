"""Writes the quantised graph as ONNX, in quantise-dequantise form.

Input and output are the int8 tensors of the TFLite file, with any number of windows in a batch.
"""

from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from myoloop_edge.inference.graph import LEAKY_SLOPE, Graph, Layer, Quantisation
from myoloop_edge.util.arrays import Array

_OPSET, _IR_VERSION = 13, 7


def write_onnx(graph: Graph) -> bytes:
    writer = _Writer()
    values = writer.node("DequantizeLinear", ["features", *writer.scale(graph.layers[0].input)])
    planar = False  # ONNX convolves depth x height x width; the graph keeps depth last.
    for layer in graph.layers:
        if planar != (layer.weights.ndim == 4):
            order = [0, 2, 3, 1] if planar else [0, 3, 1, 2]
            values, planar = writer.node("Transpose", [values], perm=order), not planar
        values = writer.linear(layer, values)
        if layer.dilation:
            values = writer.looked_up(layer, values)
        elif layer.activated is not None:
            rounded = writer.round(values, layer.linear)
            values = writer.node("LeakyRelu", [rounded], alpha=LEAKY_SLOPE)
            values = writer.round(values, layer.activated)
    logits = [values, *writer.scale(graph.layers[-1].output)]
    writer.nodes.append(helper.make_node("QuantizeLinear", logits, ["logits"]))

    first, *_, last = graph.shapes()
    model = helper.make_model(
        helper.make_graph(
            writer.nodes,
            "myoloop",
            [helper.make_tensor_value_info("features", onnx.TensorProto.INT8, ["windows", *first])],
            [helper.make_tensor_value_info("logits", onnx.TensorProto.INT8, ["windows", *last])],
            writer.constants,
        ),
        producer_name="myoloop",
        opset_imports=[helper.make_opsetid("", _OPSET)],
        ir_version=_IR_VERSION,
    )
    onnx.checker.check_model(model, full_check=True)
    return bytes(model.SerializeToString())


class _Writer:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []

    def node(self, operator: str, inputs: list[str], **attributes: Any) -> str:
        output = f"{operator}{len(self.nodes)}"
        self.nodes.append(helper.make_node(operator, inputs, [output], **attributes))
        return output

    def scale(self, quantisation: Quantisation) -> list[str]:
        scale, zero = np.array(quantisation.scale, np.float32), np.array(quantisation.zero, np.int8)
        return [self._constant(scale), self._constant(zero)]

    def round(self, values: str, quantisation: Quantisation) -> str:
        scale = self.scale(quantisation)
        quantised = self.node("QuantizeLinear", [values, *scale])
        return self.node("DequantizeLinear", [quantised, *scale])

    def looked_up(self, layer: Layer, values: str) -> str:
        """The activation from its table, as on the device.

        A float leaky ReLU misses one value in 16 by a step, always the same way. A causal network
        adds those misses up over time.
        """
        linear = self.node("QuantizeLinear", [values, *self.scale(layer.linear)])
        indices = self.node("Cast", [linear], to=onnx.TensorProto.INT32)
        table = self._constant(np.roll(layer.activation_table, 128))  # Negative ones count back.
        activated = self.node("Gather", [table, indices])
        return self.node("DequantizeLinear", [activated, *self.scale(layer.output)])

    def linear(self, layer: Layer, values: str) -> str:
        bias = self._dequantised(layer.bias, layer.weight_scales * np.float32(layer.input.scale))
        if layer.weights.ndim == 4:
            weights = self._dequantised(layer.weights.transpose(0, 3, 1, 2), layer.weight_scales)
            pads = [0, (layer.weights.shape[2] - 1) * layer.dilation, 0, 0]
            dilations = [1, layer.dilation or 1]
            return self.node("Conv", [values, weights, bias], pads=pads, dilations=dilations)
        weights = self._dequantised(layer.weights, layer.weight_scales)
        return self.node("Gemm", [self.node("Flatten", [values]), weights, bias], transB=1)

    def _dequantised(self, values: Array, scales: Array) -> str:
        inputs = [values, scales, np.zeros(len(scales), dtype=values.dtype)]
        return self.node("DequantizeLinear", list(map(self._constant, inputs)), axis=0)

    def _constant(self, values: Array) -> str:
        name = f"constant{len(self.constants)}"
        self.constants.append(numpy_helper.from_array(values, name))
        return name
