"""The serial protocol's frames and messages, as docs/reference/protocol.md specifies them."""

import struct
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from enum import IntEnum, IntFlag
from typing import ClassVar, Self

import numpy as np
from cobs import cobs

from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.decisions import NO_GESTURE, Outcome
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

VERSION = 1
BAUD = 460800
REPL_BAUD = 115200
"""Of MicroPython's REPL where that is on a UART, as on a Nucleo. USB has no baud rate."""
COUNTER_SPAN = 1 << 32
MAX_SAMPLE_BYTES = 1024
MAX_FRAME_BYTES = 1 << 20
REPEAT_SAMPLES = 128
STALL_MS = 150

_HEAD = struct.Struct("<HH")
_STATUS = struct.Struct("<BBBhB")
_KEPT_TEXT_BYTES = 1024


class Option(IntFlag):
    TRACE = 1
    """Send each window's features and logits."""
    RAW = 2
    """Forward the samples."""
    REPLAY = 4
    """Ignore the board's own input."""
    RESTART = 8
    """Start a new stream now, at whatever counter comes next."""
    FORGET = 16
    """The same, and drop all that the tracker has learnt."""
    FROZEN = 32
    """Do not track. Setting or clearing it also acts as FORGET."""


class Notice(IntEnum):
    """Why a board says "no decision" without a window. Smaller faults are `health.Fault`s."""

    LOST = 16
    STALLED = 17
    MISMATCH = 18
    STOPPED = 19


class WorkUnit(IntEnum):
    MICROSECONDS = 0
    INSTRUCTIONS = 1


@dataclass(frozen=True, eq=False)
class Message:
    """The fields of a message are its payload, in order. Bytes after them are ignored."""

    KIND: ClassVar[int]
    LAYOUT: ClassVar[str] = "<"

    def _values(self) -> list[int]:
        return [getattr(self, one.name) for one in fields(self)]

    def pack(self) -> bytes:
        return struct.pack(self.LAYOUT, *self._values())

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        return cls(*struct.unpack_from(cls.LAYOUT, payload))


@dataclass(frozen=True, eq=False)
class Samples(Message):
    KIND, LAYOUT = ord("S"), "<IIH"

    first: int
    """The counter of the first sample."""
    rate_mhz: int
    emg: Array

    def pack(self) -> bytes:
        head = struct.pack(self.LAYOUT, self.first, self.rate_mhz, self.emg.shape[1])
        return head + self.emg.astype("<i2", casting="safe").tobytes()

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        first, rate_mhz, channels = struct.unpack_from(cls.LAYOUT, payload)
        emg = np.frombuffer(payload[struct.calcsize(cls.LAYOUT) :], "<i2")
        if not 0 < emg.nbytes <= MAX_SAMPLE_BYTES:
            raise ValueError("too few or too many samples")
        return cls(first, rate_mhz, emg.reshape(-1, channels))


@dataclass(frozen=True, eq=False)
class Decided(Message):
    KIND, LAYOUT = ord("D"), "<IIIhHhHBBIH"

    end: int
    """The counter of the sample after the window."""
    origin: int
    """The counter at which the stream last started."""
    work: int = 0
    gesture: int = NO_GESTURE
    intensity_q15: int = 0
    top_gesture: int = NO_GESTURE
    confidence_q15: int = 0
    fault: int = 0
    fault_channel: int = 0
    features_q16: Array = field(default_factory=lambda: np.zeros(0, np.int32))
    logits: Array = field(default_factory=lambda: np.zeros(0, np.int8))
    withheld: int = 0
    """This and what follows it are absent from the frames of the first release's boards."""
    awake: int = 1
    settled: int = 1
    turn_degrees: int = 0
    channels_out: int = 0
    tracker_crc32: int = 0
    """Sent only with the trace, and only while the board tracks."""

    @property
    def outcome(self) -> Outcome:
        return Outcome(*(getattr(self, name) for name in Outcome._fields))

    @property
    def is_window(self) -> bool:
        return self.top_gesture != NO_GESTURE

    def pack(self) -> bytes:
        sizes = len(self.features_q16), len(self.logits)
        head = struct.pack(self.LAYOUT, *self._values()[:9], *sizes)
        traced = self.features_q16.astype("<i4").tobytes() + self.logits.tobytes()
        out = self.channels_out.to_bytes((self.channels_out.bit_length() + 7) // 8, "little")
        status = _STATUS.pack(self.withheld, self.awake, self.settled, self.turn_degrees, len(out))
        crc32 = struct.pack("<I", self.tracker_crc32) if self.tracker_crc32 else b""
        return head + traced + status + out + crc32

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        *values, features, logits = struct.unpack_from(cls.LAYOUT, payload)
        rest = payload[struct.calcsize(cls.LAYOUT) :]
        values.append(np.frombuffer(rest, "<i4", features))
        values.append(np.frombuffer(rest, np.int8, logits, 4 * features))
        if len(tail := rest[4 * features + logits :]) >= _STATUS.size:
            *status, out_bytes = _STATUS.unpack_from(tail)
            (out,) = struct.unpack_from(f"{out_bytes}s", tail, _STATUS.size)
            values += [*status, int.from_bytes(out, "little")]
            if len(crc32 := tail[_STATUS.size + out_bytes :]) >= 4:
                values.append(int.from_bytes(crc32[:4], "little"))
        return cls(*values)


@dataclass(frozen=True)
class Ask(Message):
    """Asks for an `Info`, and changes nothing."""

    KIND, LAYOUT = ord("A"), "<I"

    token: int


@dataclass(frozen=True)
class Configure(Message):
    KIND, LAYOUT = ord("C"), "<IHH"

    token: int
    options: int
    stall_ms: int


@dataclass(frozen=True)
class Info(Message):
    """The answer to `Ask` and `Configure`. With token 0 it says that the board has just started."""

    KIND, LAYOUT = ord("I"), "<IHHIHIHHIIIIBB"

    token: int
    options: int
    stall_ms: int
    model: int
    channels: int
    rate_mhz: int
    window: int
    hop: int
    memory_bytes: int
    bad_frames: int
    gaps: int
    repeats: int
    work_unit: int
    gestures: tuple[str, ...]

    def pack(self) -> bytes:
        head = struct.pack(self.LAYOUT, *self._values()[:-1], len(self.gestures))
        return head + b"".join(name.encode() + b"\0" for name in self.gestures)

    @classmethod
    def unpack(cls, payload: bytes) -> Self:
        *values, count = struct.unpack_from(cls.LAYOUT, payload)
        *names, _ = payload[struct.calcsize(cls.LAYOUT) :].split(b"\0", count)
        if len(names) != count:
            raise ValueError("too few names")
        values.append(tuple(name.decode() for name in names))
        return cls(*values)


@dataclass(frozen=True)
class Ping(Message):
    KIND, LAYOUT = ord("P"), "<I"

    token: int


@dataclass(frozen=True)
class Pong(Message):
    """Follows all that the board had to say about the frames before the `Ping`."""

    KIND, LAYOUT = ord("O"), "<I"

    token: int


@dataclass(frozen=True)
class Stop(Message):
    """Sends a MicroPython board to its REPL. Others only end their stream."""

    KIND = ord("X")


_KINDS = {one.KIND: one for one in (Samples, Decided, Ask, Configure, Info, Ping, Pong, Stop)}


def encode(message: Message) -> bytes:
    body = _HEAD.pack(VERSION, message.KIND) + message.pack()
    stuffed: bytes = cobs.encode(body + zlib.crc32(body).to_bytes(4, "little"))
    return b"\0" + stuffed + b"\0"


class Decoder:
    """Finds the messages in bytes that may be cut anywhere, damaged, or mixed with text."""

    def __init__(self) -> None:
        self.bad_frames = 0
        self.newer_version: int | None = None
        """Set once a sound frame of a later protocol was passed over."""
        self.on_text: Callable[[bytes], object] = lambda _: None
        """Gets what was no frame, once the next frame begins."""
        self._pending = self._text = b""

    @property
    def text(self) -> str:
        """The latest bytes that were no frame, such as a traceback."""
        return (self._text + self._pending)[-_KEPT_TEXT_BYTES:].decode(errors="replace")

    def feed(self, data: bytes) -> list[Message]:
        *frames, pending = (self._pending + data).split(b"\0")
        self._pending = pending[-MAX_FRAME_BYTES:]
        messages = []
        for frame in filter(None, frames):
            try:
                messages += self._open(frame)
            except (cobs.DecodeError, struct.error, ValueError):
                self.bad_frames += 1
                self.on_text(frame)
                self._text = (self._text + frame)[-_KEPT_TEXT_BYTES:]
        return messages

    def _open(self, frame: bytes) -> list[Message]:
        plain = cobs.decode(frame)
        body = plain[:-4]
        version, kind = _HEAD.unpack_from(body)
        if zlib.crc32(body) != int.from_bytes(plain[-4:], "little"):
            raise ValueError("wrong checksum")
        if version != VERSION:
            self.newer_version = version or None
            raise ValueError("another version")
        return [_KINDS[kind].unpack(body[_HEAD.size :])] if kind in _KINDS else []


class SampleCounter:
    """Tells from their counters whether samples follow the last, repeat them, or leave a gap."""

    def __init__(self) -> None:
        self.next: int | None = None

    def admit(self, samples: Samples) -> int | None:
        """How far the counter jumped, modulo its span; or None for a repeat, to be ignored."""
        expected = samples.first if self.next is None else self.next
        end = (samples.first + len(samples.emg)) % COUNTER_SPAN
        if (expected - end) % COUNTER_SPAN < REPEAT_SAMPLES:
            return None
        self.next = end
        return (samples.first - expected) % COUNTER_SPAN


def sample_frames(
    emg: Array, rate_hz: float, first: int = 0, size: int | None = None
) -> Iterator[Samples]:
    """Cut int16 samples x channels into messages of `size` samples, or as many as fit."""
    most = MAX_SAMPLE_BYTES // (2 * emg.shape[1])
    if emg.dtype != np.int16 or not most:
        raise InputError(f"frames carry int16 samples of up to {MAX_SAMPLE_BYTES // 2} channels")
    step = min(size or most, most)
    for start in range(0, len(emg), step):
        counter = (first + start) % COUNTER_SPAN
        yield Samples(counter, round(1000 * rate_hz), emg[start : start + step])


def model_id(bundle: Bundle) -> int:
    """What `Info.model` is on a board that runs this bundle: the checksum of its image."""
    return int.from_bytes(bundle_image(bundle)[12:16], "little")
