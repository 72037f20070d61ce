"""The C core: its sources, and its Python extension where that was built."""

import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from myoloop_edge.inference.decisions import Outcome
from myoloop_edge.util.errors import InputError, MyoloopError

if TYPE_CHECKING:
    from myoloop_edge.inference.core import _core

SOURCE_FOLDER = Path(__file__).parent / "c"
"""Portable C99: `myoloop.h`, two private headers, and the `.c` files, all of which are needed."""


def is_available() -> bool:
    """False if the install had no compiler, or if MYOLOOP_CORE=0 asks for numpy."""
    return os.environ.get("MYOLOOP_CORE") != "0" and find_spec(f"{__name__}._core") is not None


def open_stream(image: bytes) -> "_core.Stream":
    try:
        from myoloop_edge.inference.core import _core
    except ImportError as error:
        raise MyoloopError(
            "the C core was not built; install a C compiler and Python's headers, then reinstall"
        ) from error
    try:
        return _core.Stream(image, Outcome)
    except ValueError as error:
        raise InputError(f"the C core refuses this model ({error})") from error
