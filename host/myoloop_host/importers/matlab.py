"""Loads MATLAB files older than version 7.3, which takes scipy."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.formats.libraries import check_fits_memory, library_reading
from myoloop_edge.formats.variables import Variables


def load(path: Path) -> Variables:
    """Its arrays by name. The fields of a struct are `struct.field`."""
    from scipy.io import matlab  # Slow to import.

    check_fits_memory(path, "MATLAB")
    with library_reading("MATLAB"):
        stored = matlab.loadmat(str(path), appendmat=False)
        return dict(pair for name, value in stored.items() for pair in _arrays(name, value))


def _arrays(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if not isinstance(value, np.ndarray) or name.startswith("__"):
        return
    if not value.dtype.names:
        yield name, value
    elif value.size == 1:
        for field in value.dtype.names:
            yield from _arrays(f"{name}.{field}", value[field].item())
