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
_RANGES = {
    **dict.fromkeys(("index", "version"), (0, MAX_COUNT)),
    **dict.fromkeys(("moving", "confidence", "unknown", "faulted"), (0, 1)),
    "turn_degrees": (-360, 360),
}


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
    # A device of Myoloop 0.1 states none of the rest.
    device: str | None = None
    """Its id."""
    bundle: str | None = None
    """The SHA-256 of the bundle `version`."""
    calibration: str | None = None
    """The SHA-256 of the calibration's bundle, as that bundle's release gave it."""
    unknown: float | None = None
    """The share of windows that the bundle did not recognise. None if it has no gate."""
    faulted: float | None = None
    """The share of windows that got no decision because of a fault."""
    turn_degrees: int | None = None
    """The tracker's, at the last movement that was decided."""

    def __post_init__(self) -> None:
        # A chunk does not say whether it is an envelope. Its rate is held to the device's later.
        check_armband(self.channels, self.rate_hz, "none", envelope=True)
        check_scale(self.scale)
        if not re.fullmatch("[0-9a-f]{32}", self.wearing):
            raise InputError("the chunk's wearing must be 32 hexadecimal digits")
        if not 0 < 2 * self.samples * self.channels <= MAX_SIGNAL_BYTES:
            raise InputError(f"a chunk must unpack to between 1 and {MAX_SIGNAL_BYTES} bytes")
        for name, (lowest, highest) in _RANGES.items():
            if not lowest <= (getattr(self, name) or 0) <= highest:
                raise InputError(f"the chunk's `{name}` must be {lowest} to {highest}")
        for name in ("device", "bundle", "calibration"):
            if not re.fullmatch("[0-9a-f]{0,64}", getattr(self, name) or ""):
                raise InputError(f"the chunk's `{name}` must be hexadecimal digits")

    @property
    def seconds(self) -> float:
        return self.samples / self.rate_hz

    @property
    def active(self) -> bool:
        """False if the chunk holds next to nothing but rest."""
        return self.moving >= _ACTIVE_SHARE

    @property
    def moving_s(self) -> float:
        """0 for a chunk of rest."""
        return self.seconds * self.moving * self.active


def pack(header: Header, emg: Array) -> bytes:
    # Low and high bytes apart, channel by channel: the high bytes hardly vary, and shrink well.
    planes = np.ascontiguousarray(emg, "<i2").view(np.uint8).T
    return to_document("chunk", header) + zlib.compress(planes.tobytes())


def unpack(data: bytes) -> tuple[Header, Array]:
    header, raw = inflate(data)
    planes = np.frombuffer(raw, np.uint8).reshape(-1, header.samples)
    return header, np.ascontiguousarray(planes.T).view("<i2")


def inflate(data: bytes) -> tuple[Header, bytes]:
    """Checks the whole chunk, and never inflates more than its header states."""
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
    return header, raw


def digest(data: bytes) -> str:
    """The name of a chunk or a bundle, on the device and on the host."""
    return hashlib.sha256(data).hexdigest()
