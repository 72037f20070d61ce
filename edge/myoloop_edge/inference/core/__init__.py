"""The C core: its sources, and its Python extension where that was built."""

import os
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, cast

from myoloop_edge.inference.decisions import Outcome
from myoloop_edge.util.errors import InputError, MyoloopError

if TYPE_CHECKING:
    from myoloop_edge.inference.core import _core

SOURCE_FOLDER = Path(__file__).parent / "c"
"""Portable C99: `myoloop.h`, the private headers, and the `.c` files, all of which are needed."""


def is_available() -> bool:
    """False if the install had no compiler, or if MYOLOOP_CORE=0 asks for numpy."""
    return os.environ.get("MYOLOOP_CORE") != "0" and find_spec(f"{__name__}._core") is not None


def open_stream(image: bytes) -> "_core.Stream":
    try:
        return _stream_type()(image, Outcome)
    except ValueError as error:
        raise InputError(f"the C core refuses this model ({error})") from error


@cache
def _stream_type() -> "type[_core.Stream]":
    """That of the quickest build that this processor can run. All give the same results."""
    try:
        from myoloop_edge.inference.core import _core
    except ImportError as error:
        raise MyoloopError(
            "the C core was not built; install a C compiler and Python's headers, then reinstall"
        ) from error
    if _core.HAS_VECTORS and find_spec(vector := f"{__name__}._core_vector"):
        return cast("type[_core.Stream]", import_module(vector).Stream)
    return _core.Stream
