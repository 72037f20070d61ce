"""HDF5 files, and MATLAB's from version 7.3, which are HDF5. Data sets are read in pieces."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from myoloop_edge.formats.libraries import library_reading
from myoloop_edge.formats.variables import Variables
from myoloop_edge.util.arrays import Array


class _Dataset:
    """A data set as a matrix that is sliced by rows. MATLAB stores each one transposed."""

    def __init__(self, stored: Any, turned: bool) -> None:
        self._stored, self._turned = stored, turned
        self.shape = stored.shape[::-1] if turned else stored.shape
        self.dtype, self.ndim, self.size = stored.dtype, stored.ndim, stored.size

    @property
    def T(self) -> "_Dataset":
        return _Dataset(self._stored, not self._turned)

    def __len__(self) -> int:
        return int(self.shape[0])

    def __getitem__(self, rows: slice) -> Array:
        with library_reading("HDF5"):
            return np.asarray(self._stored[..., rows].T if self._turned else self._stored[rows])


@contextmanager
def open_hdf5(path: Path, matlab: bool) -> Iterator[Variables]:
    """Its data sets by their paths, and the attributes that are single numbers."""
    variables: Variables = {}

    def visit(name: str, item: Any) -> None:
        if name.startswith("#"):  # MATLAB's own.
            return
        for key in () if matlab else item.attrs:
            if (value := np.asarray(item.attrs[key])).size == 1 and value.dtype.kind in "iuf":
                variables[f"{name}/{key}".lstrip("/")] = value.reshape(1, 1)
        if not isinstance(item, h5py.Dataset) or not item.size:
            return
        # Data that lies in other files is not this file's to read.
        if item.external or item.is_virtual or item.attrs.get("MATLAB_class") == b"char":
            return
        name = name.replace("/", ".") if matlab else name
        if item.dtype.names and item.ndim == 1:
            for column in item.dtype.names:
                variables[f"{name}/{column}"] = item.fields(column)[:]
        elif item.size == 1:
            variables[name] = np.asarray(item[()]).reshape(1, 1)
        else:
            variables[name] = _Dataset(item, turned=matlab)

    with library_reading("HDF5"):
        file = h5py.File(path, "r", locking=False)
    with file:
        with library_reading("HDF5"):
            visit("", file)
            file.visititems(visit)
        yield variables
