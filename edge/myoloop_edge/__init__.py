"""Runs a Myoloop bundle on EMG samples. The names below are public; submodules are not."""

try:
    import numpy  # noqa: F401
except ImportError as error:  # No command can start, so not even `doctor` could say this.
    if "libopenblas" in str(error):
        error.add_note("On Raspberry Pi OS, run: sudo apt install libopenblas0")
    raise

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.formats import read
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.live.api import run
from myoloop_edge.util.errors import CheckError, InputError, MyoloopError

__all__ = [
    "CheckError",
    "Decision",
    "InputError",
    "MyoloopError",
    "Pipeline",
    "Recording",
    "Signal",
    "read",
    "run",
]
