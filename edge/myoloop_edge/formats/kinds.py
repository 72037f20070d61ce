"""Tells a single file's kind, by its first bytes where it has a mark, and reads it.

A reader that needs a library of the `files` extra is imported only when it is used.
"""

import logging
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Literal

import numpy as np

from myoloop_edge.formats.arrays import ArrayTable
from myoloop_edge.formats.draft import Draft
from myoloop_edge.formats.edf import BYTES_BY_MAGIC, from_octets, read_edf
from myoloop_edge.formats.libraries import signals_header
from myoloop_edge.formats.matlab import read_matlab
from myoloop_edge.formats.tables import read_table
from myoloop_edge.formats.text import TextTable
from myoloop_edge.formats.variables import read_variables
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import DAMAGE

WORKBOOKS = (".xlsx", ".xlsm")
_KNOWN_SUFFIXES = ".csv .tsv .txt .npy .mat .h5 .hdf5 .edf .bdf .wav .flac .xdf .c3d .xlsx"
_BINARY_TYPES = "int8 uint8 int16 uint16 int24 int32 uint32 float32 float64"

log = logging.getLogger("myoloop")


def first_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(256)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def read_file(path: Path, draft: Draft) -> None:
    """Fill an empty draft."""
    magic, suffix, overrides = first_bytes(path), path.suffix.lower(), draft.overrides
    if overrides.channels or overrides.dtype:
        if suffix in _KNOWN_SUFFIXES.split() or re.fullmatch(rb"[\s -~]+", magic):
            raise InputError(
                "--channels and --dtype are for raw binary, which this is not; "
                "--columns chooses channels"
            )
        _read_binary(path, draft)
    elif suffix == ".hea" or (suffix == ".dat" and path.with_suffix(".hea").is_file()):
        from myoloop_edge.formats.physionet import read_wfdb

        read_wfdb(path, draft)
    elif magic.startswith(b"\x93NUMPY"):
        read_table(ArrayTable.of(_load_array(path)), draft)
    elif magic.startswith(b"\x89HDF") or suffix in (".h5", ".hdf5"):
        from myoloop_edge.formats.hdf5 import open_hdf5

        with open_hdf5(path, matlab=False) as variables:
            read_variables(variables, draft)
    elif magic.startswith(b"MATLAB") or suffix == ".mat":
        read_matlab(path, draft)
    elif magic[:8] in BYTES_BY_MAGIC and b"\n" not in magic:
        read_edf(path, draft)
    elif magic[8:12] == b"WAVE" or magic.startswith(b"fLaC"):
        from myoloop_edge.formats.wav import read_wav

        read_wav(path, draft)
    elif magic.startswith(b"XDF:") or suffix == ".xdfz":
        from myoloop_edge.formats.xdf import read_xdf

        read_xdf(path, draft)
    elif suffix == ".c3d":
        from myoloop_edge.formats.mocap import read_c3d

        read_c3d(path, draft)
    elif suffix in WORKBOOKS:
        from myoloop_edge.formats.sheets import read_xlsx

        read_xlsx(path, draft)
    else:
        read_table(TextTable(path, overrides), draft)


def _load_array(path: Path) -> Array:
    try:
        array: Array = np.load(path, mmap_mode="r", allow_pickle=False)
    except DAMAGE as error:
        raise InputError(f"the array is damaged, or is not plain numbers ({error})") from error
    return array


def _read_binary(path: Path, draft: Draft) -> None:
    """Samples with no header: all channels of one, then all of the next."""
    channels, name = draft.overrides.channels, draft.overrides.dtype or "int16"
    if not channels:
        raise InputError("raw binary needs --channels as well as --dtype")
    plain = name.removesuffix("be")
    if plain not in _BINARY_TYPES.split():
        raise InputError(
            f"--dtype must be one of {_BINARY_TYPES}, with `be` after it if big-endian"
        )
    order: Literal["<", ">"] = "<" if plain == name else ">"
    size = 3 if plain == "int24" else np.dtype(plain).itemsize
    rows, spare = divmod(path.stat().st_size, size * channels)
    if spare:
        raise InputError(
            f"its size is no whole number of samples of {channels} x {name}; "
            "check --channels and --dtype"
        )
    log.info("raw binary: %d channels of %s", channels, name)

    def pieces(count: int) -> Iterator[Array]:
        with path.open("rb") as file:
            while data := file.read(count * size * channels):
                if size == 3:
                    octets = np.frombuffer(data, np.uint8).reshape(-1, 3)
                    values = from_octets(octets if order == "<" else octets[:, ::-1])
                else:
                    values = np.frombuffer(data, np.dtype(plain).newbyteorder(order))
                yield values.reshape(-1, channels)

    blank = [""] * channels
    read_table(ArrayTable(signals_header(blank, blank, None), pieces, rows), draft)
