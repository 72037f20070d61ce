"""Runs NAME.tflite on NAME.inputs.npy, and writes NAME.logits.npy. It needs numpy 1.

Usage: older_runtime.py RUNTIME NAME...
RUNTIME is tflite-runtime, or a folder into which a tflite-micro wheel was installed.
"""

import sys
from pathlib import Path

import numpy as np

ARENA_BYTES = 1 << 21


def run_micro(folder, tflite, inputs):
    # The wheel's Python wrapper imports TensorFlow; the module beside it does not.
    sys.path.insert(0, f"{folder}/tflite_micro/python/tflite_micro")
    import _runtime

    recording = _runtime.PythonInterpreterConfig.kAllocationRecording
    interpreter = _runtime.InterpreterWrapper(tflite, [], ARENA_BYTES, 0, recording)
    for window in inputs:
        interpreter.SetInputTensor(window[None], 0)
        interpreter.Invoke()
        yield interpreter.GetOutputTensor(0)[0].copy()


def run_tflite_runtime(tflite, inputs):
    from tflite_runtime.interpreter import Interpreter, OpResolverType

    interpreter = Interpreter(
        model_content=tflite, experimental_op_resolver_type=OpResolverType.BUILTIN_REF
    )
    (features,), (logits,) = interpreter.get_input_details(), interpreter.get_output_details()
    interpreter.allocate_tensors()
    for window in inputs:
        interpreter.set_tensor(features["index"], window[None])
        interpreter.invoke()
        yield interpreter.get_tensor(logits["index"])[0]


if __name__ == "__main__":
    runtime, *names = sys.argv[1:]
    for name in names:
        job = Path(f"{name}.tflite").read_bytes(), np.load(f"{name}.inputs.npy")
        rows = run_micro(runtime, *job) if Path(runtime).is_dir() else run_tflite_runtime(*job)
        np.save(f"{name}.logits.npy", list(rows))
