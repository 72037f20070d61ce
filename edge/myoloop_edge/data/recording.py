"""Signal with and without labels, and its `.npz` file."""

import math
import re
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, TypeGuard

import numpy as np

from myoloop_edge.data.armband import UNITS, check_armband, check_scale
from myoloop_edge.data.channel_names import usable_names
from myoloop_edge.data.gestures import check_gestures
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike, atomic_write, check_version, open_zip
from myoloop_edge.util.npz import read_member, write_member

FORMAT_VERSION = 1
UNLABELLED = -1

_PIECE_VALUES = 1 << 22
_KEYS = "format_version|rate_hz|layout|gestures|label|scale|unit|offset|envelope|emg"
_VALUE_NAME = re.compile(rf"(?!({_KEYS})$)\w[\w -]{{0,63}}")


@dataclass(frozen=True, eq=False)
class Signal:
    """Contiguous samples with no labels and no gesture boundaries: all that adaptation may see.

    Attributes:
        emg: int16 counts, samples x channels.
        rate_hz: The sample rate.
        layout: Where the electrodes are: "ring", "grid:ROWSxCOLUMNS" or "none".
        scale: The size of one count: the device measured `emg * scale + offset`. Counts with no
            scale are never rescaled.
        unit: Of `scale` and `offset`: "V", "mV", "uV", or "" for the device's own counts.
        offset: What was subtracted from each channel, if anything.
        envelope: Whether the device has rectified and smoothed the signal, which then takes no
            band-pass.
        channel_names: By which a later file's channels are matched to a model's. They are dropped
            unless each channel has one of its own.

    Raises:
        InputError: A field is out of range, or does not fit the channels.
    """

    emg: Array
    rate_hz: float
    layout: str = "none"
    scale: float | None = None
    unit: str = ""
    offset: Array | None = None
    envelope: bool = False
    channel_names: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "emg", as_counts(self.emg))
        object.__setattr__(self, "rate_hz", float(self.rate_hz))
        check_armband(self.channels, self.rate_hz, self.layout, self.envelope)
        check_scale(self.scale)
        object.__setattr__(self, "channel_names", usable_names(self.channel_names, self.channels))
        if self.unit not in UNITS:
            raise InputError(f"unknown unit {self.unit!r}; use V, mV or uV")
        if self.offset is not None:
            object.__setattr__(self, "offset", np.asarray(self.offset, dtype=float))
            if self.offset.shape != (self.channels,) or not np.isfinite(self.offset).all():
                raise InputError("`offset` must hold one number for each channel")

    @property
    def channels(self) -> int:
        """How many channels `emg` has."""
        return int(self.emg.shape[1])

    @property
    def seconds(self) -> float:
        """How long the signal lasts."""
        return len(self.emg) / self.rate_hz

    @property
    def base_scale(self) -> float | None:
        """One count in microvolts or the device's own counts: the scale that a model keeps."""
        return None if self.scale is None else self.scale * UNITS[self.unit]

    def rescaled(self, scale: float | None, name: str = "the recording") -> "Signal":
        """Convert the signal to the counts that a model takes.

        Args:
            scale: The model's, such as `Pipeline.scale`.
            name: What an error calls this signal.

        Returns:
            The converted signal, or this one if it has no scale or the same scale.

        Raises:
            InputError: At that scale the signal would vanish, or over 1% of it would clip.
        """
        scale = scale or 1.0
        if self.base_scale is None or math.isclose(self.base_scale, scale):
            return self
        gain = self.base_scale / scale
        counts = np.empty(self.emg.shape, dtype=np.int16)
        clipped, rows = 0, _PIECE_VALUES // self.channels
        for start in range(0, len(counts), rows):
            values = np.rint(self.emg[start : start + rows] * gain)
            clipped += int(np.count_nonzero(np.abs(values) > 32768))
            counts[start : start + rows] = values.clip(-32768, 32767)
        vanished = np.all(counts == counts[:1]) and not np.all(self.emg == self.emg[:1])
        if vanished or clipped > 0.01 * counts.size:
            raise InputError(
                f"{name} is far too {'weak' if vanished else 'strong'} for the model's scale; "
                "if it is from the same device in another unit, give --unit"
            )
        offset = None if self.offset is None else self.offset * UNITS[self.unit]
        unit = "uV" if self.unit.endswith("V") else ""
        return replace(self, emg=counts, scale=scale, unit=unit, offset=offset)

    @staticmethod
    def load(path: PathLike) -> "Signal":
        """Read the signal of the `.npz` recording at `path`. Labels in the file are not read.

        Raises:
            InputError: The file is missing, damaged or not a recording.
        """
        with open_zip(path, "recording") as archive:
            return _read_signal(archive)


@dataclass(frozen=True, eq=False)
class Recording:
    """A signal and, if it is labelled, the gesture at each sample.

    Attributes:
        signal: The samples.
        label: For each sample an index into `gestures`, or -1 where the gesture is unknown. None if
            the recording is unlabelled.
        gestures: The gestures' names.
        values: By name, other numbers of which there is one for each sample, such as the limb's
            angle.

    Raises:
        InputError: The labels or values do not fit the signal, or a name cannot be used.
    """

    signal: Signal
    label: Array | None = None
    gestures: tuple[str, ...] = ()
    values: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "values", {k: np.asarray(v) for k, v in self.values.items()})
        for name, values in self.values.items():
            if not (_VALUE_NAME.fullmatch(name) and _is_per_sample(values, self.signal)):
                raise InputError(f"{name!r} must be a plain new name for one number a sample")
        object.__setattr__(self, "gestures", check_gestures(self.gestures))
        if self.label is None:
            return
        label = np.asarray(self.label)
        if label.shape != (len(self.signal.emg),):
            raise InputError(
                f"`label` has shape {label.shape}, but there are {len(self.signal.emg)} samples"
            )
        if not _is_whole(label):
            raise InputError("`label` must hold whole numbers that index `gestures`")
        for extreme in (label.min(), label.max()) if label.size else ():
            if not UNLABELLED <= extreme < len(self.gestures):
                raise InputError(
                    f"`label` holds {extreme}, but `gestures` names {len(self.gestures)} gestures"
                )
        object.__setattr__(self, "label", label.astype(np.int8, copy=False))

    @staticmethod
    def load(path: PathLike) -> "Recording":
        """Read the `.npz` recording at `path`. For other layouts, use `read`.

        Raises:
            InputError: The file is missing, damaged or not a recording.
        """
        with open_zip(path, "recording") as archive:
            signal = _read_signal(archive)
            names = read_member(archive, "gestures")
            gestures = () if names is None else tuple(_text(name) for name in names.ravel())
            values = {}
            for key in (name.removesuffix(".npy") for name in archive.namelist()):
                with suppress(InputError):  # Users' files may hold anything else, even pickles.
                    member = read_member(archive, key) if _VALUE_NAME.fullmatch(key) else None
                    if _is_per_sample(member, signal):
                        values[key] = member
            return Recording(signal, read_member(archive, "label"), gestures, values)

    def save(self, path: PathLike) -> None:
        """Write an `.npz` file to `path`. An older file is replaced only once the new one is whole.

        Raises:
            InputError: The file cannot be written.
        """
        signal = self.signal
        arrays: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "rate_hz": signal.rate_hz,
            "layout": signal.layout,
            "gestures": np.array(self.gestures, dtype=str),
            "label": self.label,
            "scale": signal.scale,
            "unit": signal.unit or None,
            "offset": signal.offset,
            "envelope": signal.envelope or None,
            "channel_names": signal.channel_names or None,
            **self.values,
            # A damaged zip directory can hide its last entries, so a required one comes last.
            "emg": signal.emg,
        }
        # Harder compression takes five times as long on EMG, and saves a tenth.
        with (
            atomic_write(path) as file,
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        ):
            for key, value in arrays.items():
                if value is not None:
                    write_member(archive, key, np.asarray(value, order="C"))


def with_channels(signal: Signal, picked: Sequence[int]) -> Signal:
    """Only these channels, in this order. Unless they are all, the layout is lost."""
    return replace(
        signal,
        emg=signal.emg[:, picked],
        layout=signal.layout if len(picked) == signal.channels else "none",
        offset=None if signal.offset is None else signal.offset[list(picked)],
        channel_names=tuple(signal.channel_names[n] for n in picked if signal.channel_names),
    )


def as_measured(signal: Signal, counts: Array) -> Array:
    """Rows of this signal's counts, as the values that its device measured."""
    values: Array = counts * (signal.scale or 1.0)
    return values if signal.offset is None else values + signal.offset


def as_counts(samples: Array) -> Array:
    """The samples as int16, if that changes no value."""
    samples = np.asarray(samples)
    if samples.ndim != 2:
        raise InputError(f"the signal must be samples x channels, not of shape {samples.shape}")
    if samples.dtype == np.int16:
        return samples
    if not _is_whole(samples):
        raise InputError(f"the signal must be whole int16 counts; these {samples.dtype} are not")
    if samples.size and (samples.min() < -32768 or samples.max() > 32767):
        raise InputError(f"the signal spans {samples.min()} to {samples.max()}, beyond int16")
    return samples.astype(np.int16)


def nearest_counts(values: Array) -> Array:
    """The values rounded, and clipped to int16 as a converter would clip them."""
    counts: Array = np.rint(values).clip(-32768, 32767).astype(np.int16)
    return counts


def _is_per_sample(values: Array | None, signal: Signal) -> TypeGuard[Array]:
    return values is not None and values.shape == (len(signal.emg),) and values.dtype.kind in "biuf"


def _is_whole(values: Array) -> bool:
    if values.dtype.kind == "f":
        return bool(np.all(np.isfinite(values) & (values == np.rint(values))))
    return values.dtype.kind in "iu"


def _text(value: object) -> str:
    try:
        return value.decode() if isinstance(value, bytes) else str(value)
    except UnicodeDecodeError as error:
        raise InputError("the recording holds text that is not UTF-8") from error


def _read_single(archive: zipfile.ZipFile, key: str, default: object = None) -> Any:
    """The one value that a member holds."""
    array = read_member(archive, key)
    if array is not None and array.size != 1:
        raise InputError(f"`{key}` must be one value, not {array.size}")
    return default if array is None else array.item()


def _read_number(archive: zipfile.ZipFile, key: str) -> float | None:
    value = _read_single(archive, key)
    try:
        return None if value is None else float(value)
    except (TypeError, ValueError) as error:
        raise InputError(f"`{key}` must be a number") from error


def _read_channel_names(archive: zipfile.ZipFile) -> tuple[str, ...]:
    with suppress(InputError):  # An older file may have anything of the user's under this key.
        names = read_member(archive, "channel_names")
        if names is not None and names.dtype.kind in "SU":
            return tuple(map(_text, names.ravel()))
    return ()


def _read_signal(archive: zipfile.ZipFile) -> Signal:
    check_version("recording", _read_single(archive, "format_version", 1), FORMAT_VERSION)
    emg, rate_hz = read_member(archive, "emg"), _read_number(archive, "rate_hz")
    if emg is None or rate_hz is None:
        raise InputError(f"not a recording: it has no `{'emg' if emg is None else 'rate_hz'}`")
    offset = read_member(archive, "offset")
    if offset is not None and offset.dtype.kind not in "biuf":
        raise InputError("`offset` must hold one number for each channel")
    return Signal(
        emg,
        rate_hz,
        layout=_text(_read_single(archive, "layout", "none")),
        scale=_read_number(archive, "scale"),
        unit=_text(_read_single(archive, "unit", "")),
        offset=offset,
        envelope=bool(_read_single(archive, "envelope", False)),
        channel_names=_read_channel_names(archive),
    )
