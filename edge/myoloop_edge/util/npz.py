"""The arrays of an `.npz` file: written in pieces, and read with no pickle."""

import mmap
import zipfile
from typing import Any

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import parsing

_PIECE_VALUES = 1 << 22


def write_member(archive: zipfile.ZipFile, key: str, array: Array) -> None:
    """Write in pieces, and let go of the pages of an array that is mapped from a file."""
    owner: Any = array
    while isinstance(owner, np.ndarray):
        owner = owner.base
    mapped = isinstance(owner, mmap.mmap) and memoryview(owner).readonly
    with archive.open(f"{key}.npy", "w", force_zip64=True) as member:
        np.lib.format.write_array_header_1_0(
            member, np.lib.format.header_data_from_array_1_0(array)
        )
        for start in range(0, array.size, _PIECE_VALUES):
            member.write(array.reshape(-1)[start : start + _PIECE_VALUES].tobytes())
            if mapped and hasattr(mmap, "MADV_DONTNEED"):
                owner.madvise(mmap.MADV_DONTNEED)


def read_member(archive: zipfile.ZipFile, key: str) -> Array | None:
    if f"{key}.npy" not in archive.namelist():
        return None
    with parsing("the recording"), archive.open(f"{key}.npy") as member:
        try:
            array: Array = np.lib.format.read_array(member, allow_pickle=False)
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise
            raise InputError(f"`{key}` is pickled; save it as numbers or plain strings") from error
        # Reading to the end is what makes zipfile verify the member's CRC.
        if member.read(1):
            raise InputError(f"the recording is damaged: `{key}` is longer than its header says")
    return array
