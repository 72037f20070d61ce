"""Runs a Myoloop bundle on EMG samples. The names below are public; submodules are not."""

from myoloop_edge.decisions import Decision
from myoloop_edge.errors import CheckError, InputError, MyoloopError
from myoloop_edge.live.api import run
from myoloop_edge.pipeline import Pipeline
from myoloop_edge.readers import read
from myoloop_edge.recording import Recording, Signal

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
