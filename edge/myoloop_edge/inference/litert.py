"""Runs a `.tflite` file on whichever TFLite runtime is installed."""

from importlib import import_module
from importlib.util import find_spec

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_edge.util.extras import install_command


def installed_runtime() -> str | None:
    """`tflite-runtime` where it can work, as it rounds like TFLite Micro; else `ai-edge-litert`."""
    if find_spec("tflite_runtime") and np.__version__.startswith("1."):
        return "tflite-runtime"
    return "ai-edge-litert" if find_spec("ai_edge_litert") else None


class Interpreter:
    """Uses the reference kernels, which come closest to what a microcontroller computes."""

    def __init__(self, tflite: bytes) -> None:
        if not (name := installed_runtime()):
            raise MyoloopError(
                f"no usable TFLite runtime; run {install_command('litert')} "
                "(on 32-bit Arm there is only tflite-runtime, for Python 3.11 and 'numpy<2')"
            )
        self.name = name
        module = import_module(f"{self.name.replace('-', '_')}.interpreter")
        try:
            self._interpreter = module.Interpreter(
                model_content=tflite,
                experimental_op_resolver_type=module.OpResolverType.BUILTIN_REF,
            )
            self._interpreter.allocate_tensors()
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{self.name} cannot load model.tflite: {error}") from error
        self._input = self._interpreter.get_input_details()[0]
        self._output = self._interpreter.get_output_details()[0]

    def run(self, inputs: Array) -> Array:
        """From int8 windows x features to int8 windows x logits."""
        logits = np.empty((len(inputs), self._output["shape"][-1]), dtype=np.int8)
        for row, window in zip(logits, inputs, strict=True):
            self._interpreter.set_tensor(self._input["index"], window.reshape(self._input["shape"]))
            self._interpreter.invoke()
            row[:] = self._interpreter.get_tensor(self._output["index"])
        return logits
