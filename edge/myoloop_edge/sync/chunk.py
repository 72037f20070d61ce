"""The chunk: contiguous unlabelled signal, as a line of JSON followed by compressed samples."""

import hashlib
import re
import zlib
from dataclasses import dataclass

import numpy as np

from myoloop_edge.data.armband import check_armband, check_scale
from myoloop_edge.sync.documents import from_document, to_document
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

MAX_SIGNAL_BYTES = 1 << 20
MAX_HEADER_BYTES = 1 << 10
MAX_CHUNK_BYTES = MAX_SIGNAL_BYTES + (4 << 10)  # Room for the header, and noise that zlib grows.
MAX_COUNT = 2**31 - 1
_ACTIVE_SHARE = 0.03


@dataclass(frozen=True)
class Header:
    wearing: str
    """Random, and the same for as long as the band has stayed where it is."""
    index: int
    """Counts the chunks of the wearing."""
    continues: bool
    """Whether the first sample directly follows the last of chunk `index - 1`."""
    samples: int
    channels: int
    rate_hz: float
    scale: float | None
    """The value of one count, if the bundle states it."""
    moving: float
    """The share of windows that showed a gesture other than rest."""
    confidence: float
    """The mean over the windows."""
    version: int
    """Of the bundle that judged `moving` and `confidence`."""
    recorded_at: float
    """Unix time by the device's clock, which may be wrong. Only for display."""

    def __post_init__(self) -> None:
        # A chunk does not say whether it is an envelope. Its rate is held to the device's later.
        check_armband(self.channels, self.rate_hz, "none", envelope=True)
        check_scale(self.scale)
        if not re.fullmatch("[0-9a-f]{32}", self.wearing):
            raise InputError("the chunk's wearing must be 32 hexadecimal digits")
        if not 0 < 2 * self.samples * self.channels <= MAX_SIGNAL_BYTES:
            raise InputError(f"a chunk must unpack to between 1 and {MAX_SIGNAL_BYTES} bytes")
        highest = {"index": MAX_COUNT, "version": MAX_COUNT, "moving": 1, "confidence": 1}
        for name, limit in highest.items():
            if not 0 <= getattr(self, name) <= limit:
                raise InputError(f"the chunk's `{name}` must be 0 to {limit}")

    @property
    def seconds(self) -> float:
        return self.samples / self.rate_hz

    @property
    def active(self) -> bool:
        """False if the chunk holds next to nothing but rest."""
        return self.moving >= _ACTIVE_SHARE


def pack(header: Header, emg: Array) -> bytes:
    # Low and high bytes apart, channel by channel: the high bytes hardly vary, and shrink well.
    planes = np.ascontiguousarray(emg, "<i2").view(np.uint8).T
    return to_document("chunk", header) + zlib.compress(planes.tobytes())


def unpack(data: bytes) -> tuple[Header, Array]:
    """Never inflates more than the header states, which is at most MAX_SIGNAL_BYTES."""
    end = data.find(b"\n", 0, MAX_HEADER_BYTES)
    if end < 0:
        raise InputError("not a Myoloop chunk")
    header = from_document("chunk", Header, data[:end])
    size, inflater = 2 * header.samples * header.channels, zlib.decompressobj()
    try:
        raw = inflater.decompress(data[end + 1 :], size + 1)
    except zlib.error as error:
        raise InputError(f"the chunk is damaged ({error})") from error
    if len(raw) != size or not inflater.eof or inflater.unused_data:
        raise InputError("the chunk's samples are not as long as its header says")
    planes = np.frombuffer(raw, np.uint8).reshape(-1, header.samples)
    return header, np.ascontiguousarray(planes.T).view("<i2")


def digest(data: bytes) -> str:
    """The name of a chunk or a bundle, on the device and on the host."""
    return hashlib.sha256(data).hexdigest()
