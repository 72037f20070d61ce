"""Checks that quantisation kept the network, and that real runtimes agree with the graph."""

from importlib.util import find_spec
from math import prod

import numpy as np
import onnxruntime

from myoloop_edge.inference.graph import Graph
from myoloop_edge.inference.litert import Interpreter
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError
from myoloop_export.examples import QuantisationError
from myoloop_export.network import batches, softmax

LOGIT_TOLERANCE = 4
"""In int8 steps, for LiteRT and onnxruntime, which round once where TFLite Micro rounds twice."""
MAX_ACCURACY_LOSS = 0.02
MAX_PROBABILITY_SHIFT = 0.05


def check_loss(graph: Graph, inputs: Array, expected: Array, labels: Array) -> dict[str, float]:
    """Measure the graph against the float network's `expected` probabilities, or refuse it."""
    logits = np.concatenate([graph.run(batch) for batch in batches(inputs)])
    found = softmax(logits * graph.layers[-1].output.scale)
    top, expected_top = logits.argmax(axis=1), expected.argmax(axis=1)
    loss = {
        "windows": len(labels),
        "same_top_gesture": float(np.mean(top == expected_top)),
        "accuracy_loss": float(np.mean(expected_top == labels) - np.mean(top == labels)),
        "probability_shift": float(np.abs(found - expected).sum(axis=1).mean() / 2),
    }
    if (
        loss["accuracy_loss"] > MAX_ACCURACY_LOSS
        or loss["probability_shift"] > MAX_PROBABILITY_SHIFT
    ):
        raise QuantisationError(
            f"quantisation breaks this model: int8 loses {100 * loss['accuracy_loss']:.1f} points "
            f"(limit {100 * MAX_ACCURACY_LOSS:g}) and moves {loss['probability_shift']:.1%} of the "
            f"probability (limit {MAX_PROBABILITY_SHIFT:.0%})"
        )
    return loss


def logit_tolerance(graph: Graph) -> int:
    """LOGIT_TOLERANCE, counted in a hidden unit's steps if one of those is several of a logit's.

    That is so in a network with only a few hidden units a gesture, each with a large weight.
    """
    *hidden, last = graph.layers
    if not hidden:
        return LOGIT_TOLERANCE
    largest_weight = float(
        (np.abs(last.weights.astype(int)).max(axis=1) * last.weight_scales).max()
    )
    steps = largest_weight * hidden[-1].linear.scale / last.output.scale
    return round(LOGIT_TOLERANCE * max(steps, 1))


def check_runtimes(graph: Graph, tflite: bytes, onnx: bytes, inputs: Array) -> dict[str, int]:
    """Each installed runtime's largest difference from the graph, in steps; too much is refused."""
    interpreter, allowed = Interpreter(tflite), logit_tolerance(graph)
    results = {
        interpreter.name: (interpreter.run(inputs), allowed),
        "onnxruntime": (run_onnx(onnx, graph, inputs), allowed),
    }
    if find_spec("tflite_micro"):
        results["tflite-micro"] = (run_tflite_micro(tflite, graph, inputs), 0)
    expected, misses = graph.run(inputs).astype(int), {}
    for name, (logits, tolerance) in results.items():
        misses[name] = int(np.abs(logits - expected).max())
        if misses[name] > tolerance:
            raise CheckError(
                f"{name} differs from the quantised network by {misses[name]} steps "
                f"(limit {tolerance})"
            )
    return misses


def run_onnx(onnx: bytes, graph: Graph, inputs: Array) -> Array:
    options = onnxruntime.SessionOptions()
    # Fused int8 kernels saturate on x86 processors without VNNI; the file is what is checked here.
    options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
    options.intra_op_num_threads, options.log_severity_level = 1, 3
    session = onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])
    logits: Array = session.run(None, {"features": inputs.reshape(-1, *graph.input_shape)})[0]
    return logits


def run_tflite_micro(tflite: bytes, graph: Graph, inputs: Array) -> Array:
    from tflite_micro.python.tflite_micro.runtime import Interpreter as MicroInterpreter

    # Too small an arena crashes the process, so this one is generous.
    arena_bytes = (1 << 20) + 4 * sum(map(prod, graph.shapes()))
    interpreter = MicroInterpreter.from_bytes(tflite, arena_size=arena_bytes)
    logits = []
    for window in inputs:
        interpreter.set_input(window.reshape(1, *graph.input_shape), 0)
        interpreter.invoke()
        logits.append(interpreter.get_output(0)[0].copy())
    return np.array(logits)
