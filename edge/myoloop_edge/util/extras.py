"""Which extra brings a missing module, and how to install it."""

import os
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path
from traceback import walk_tb

_BOARD, _SYNC = "cobs mpremote serial", "cryptography filelock"
# The first that has a module is advised, unless the package that asked for it has its own.
_MODULES = {
    "serial": "serial",
    "sync": _SYNC,
    "board": _BOARD,
    "host": f"{_BOARD} {_SYNC} fastapi flatbuffers jinja2 onnx onnxruntime psutil pydantic pywt "
    "httptools prometheus_client scipy starlette threadpoolctl torch tqdm uvicorn",
    "hil": f"{_BOARD} jinja2",
    "cluster": "distributed",
    "myo": "bleak",
    "brainflow": "brainflow",
    "lsl": "pylsl",
    "files": "c3d h5py openpyxl pyxdf soundfile wfdb",
    "keys": "pynput",
    "osc": "pythonosc",
}
_PACKAGES = {"myoloop_host": "host", "myoloop_bridge": "board", "myoloop_hil": "hil"}


def advice(error: ModuleNotFoundError) -> str | None:
    """What to do about it, if an extra has the module."""
    module = (error.name or "").partition(".")[0]
    callers = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    own = [_PACKAGES[top] for name in callers if (top := name.partition(".")[0]) in _PACKAGES]
    for extra in (*own, *_MODULES):
        if module in _MODULES[extra].split():
            if extra == "host" and module != "torch":
                return (
                    f"this needs the host-lite extra; run {install_command('host-lite')} "
                    "(myoloop[host] adds torch, for the papers' methods)"
                )
            return f"this needs the {extra} extra; run {install_command(extra)}"
    return None


def install_command(extra: str) -> str:
    """Only this Python's pip finds Myoloop installed, and so looks its name up nowhere else."""
    pins = Path(__file__).parents[3] / "constraints.txt"
    options = ["-c", str(pins)] if extra == "host" and pins.is_file() else []
    return pip_install(*options, f"myoloop[{extra}]")


def pip_install(*arguments: str) -> str:
    """The shell command that installs into this Python."""
    # As on a Pi, whose service runs from an environment that root made.
    needs_root = sys.prefix != sys.base_prefix and not os.access(sys.prefix, os.W_OK)
    return shlex.join([*["sudo"] * needs_root, sys.executable, "-m", "pip", "install", *arguments])


def is_installed(extra: str) -> bool:
    """Whether all of its modules are there. None is imported."""
    if extra == "host-lite":
        return all(find_spec(module) for module in _MODULES["host"].split() if module != "torch")
    return all(map(find_spec, _MODULES[extra].split()))
