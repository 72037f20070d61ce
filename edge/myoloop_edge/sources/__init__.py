"""Sources of signal, by the name that `--source` gives them."""

import os
from importlib import import_module

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.sources.base import Source
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.optional import OPTIONAL_MODULES

# Each module has `make(argument, overrides)`, which touches no hardware.
SOURCES = {
    "myo": "myoloop_edge.sources.myo",
    "brainflow": "myoloop_edge.sources.brainflow_board",
    "lsl": "myoloop_edge.sources.lsl_inlet",
    "lines": "myoloop_edge.sources.lines",
    "file": "myoloop_edge.sources.playback",
    "serial": OPTIONAL_MODULES["serial_source"],
    "sim": "myoloop_edge.sources.simulated",
}


def make_source(text: str, overrides: Overrides) -> Source:
    """The source for `NAME`, `NAME:ARGUMENT`, or the path of a recording."""
    name, _, argument = text.partition(":")
    if name not in SOURCES:
        if not os.path.exists(text):  # noqa: PTH110 (Path("") is the current folder.)
            raise InputError(f"{text!r} is neither a file nor a source ({', '.join(SOURCES)})")
        name, argument = "file", text
    source: Source = import_module(SOURCES[name]).make(argument, overrides)
    return source
