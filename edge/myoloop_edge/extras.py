"""Which extra brings a module, and how to install it."""

import shlex
import sys
from pathlib import Path

_EXTRAS = {
    "host": "fastapi flatbuffers jinja2 onnx onnxruntime psutil pywt scipy threadpoolctl torch "
    "tqdm uvicorn",
    "sync": "cryptography filelock",
    "board": "cobs mpremote",
    "cluster": "distributed",
    "myo": "bleak",
    "brainflow": "brainflow",
    "lsl": "pylsl",
    "serial": "serial",
    "emulator": "micropython_unix",
}


def advice(module: str) -> str | None:
    """What to do about a missing module, if an extra has it."""
    for extra, modules in _EXTRAS.items():
        if module.partition(".")[0] in modules.split():
            # Only this Python's pip finds the name installed, and so does not look it up elsewhere.
            pins = Path(__file__).parents[2] / "constraints.txt"
            options = ["-c", str(pins)] if extra == "host" and pins.is_file() else []
            command = [sys.executable, "-m", "pip", "install", *options, f"myoloop[{extra}]"]
            return f"this needs the {extra} extra; run {shlex.join(command)}"
    return None
