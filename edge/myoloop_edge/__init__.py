"""Runs a Myoloop bundle on EMG samples. The names below are public; submodules are not."""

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
