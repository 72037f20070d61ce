"""Everything that decides which integers come out of a signal."""

import logging
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from myoloop_edge.data.armband import check_armband, check_scale
from myoloop_edge.data.channel_names import match_channels, usable_names
from myoloop_edge.data.recording import Signal, with_channels
from myoloop_edge.dsp.filtering import check_sections
from myoloop_edge.util.archive import Archive
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

MIN_WINDOW, MAX_WINDOW = 6, 4096
MAX_HOPS = 16
RATE_TOLERANCE = 0.02  # A Myo's true rate is off by up to 1%.

log = logging.getLogger("myoloop")


@dataclass(frozen=True, eq=False)
class FeatureSettings:
    """Designed on the host; stored in models and bundles."""

    name: str
    channels: int
    rate_hz: float
    layout: str
    window: int
    """In samples, and a whole number of hops."""
    hop: int
    sections_q28: Array
    """int32, sections x (b0, b1, b2, a1, a2)."""
    notch_hz: list[int] | float | None = None
    """Informative: the notches are already among the sections. Version 1 had one, or None."""
    table: Array = field(default_factory=lambda: np.zeros(0, dtype=np.int16))
    """int16 constants of the feature set, such as the spectrogram's Fourier basis."""
    scale: float | None = None
    """One count in microvolts or the device's own counts, if the calibration stated it."""
    envelope: bool = False
    channel_names: tuple[str, ...] = ()
    """The calibration's, if it had any."""
    brief: bool = False
    """Whether the network takes the contour of the named features' strengths, as brief gestures
    need, in place of one window's features."""

    def __post_init__(self) -> None:
        if any(type(count) is not int for count in (self.channels, self.window, self.hop)):
            raise InputError("the channel count, window and hop must be whole numbers")
        check_armband(self.channels, self.rate_hz, self.layout, self.envelope)
        object.__setattr__(self, "channel_names", usable_names(self.channel_names, self.channels))
        check_sections(self.sections_q28)
        check_scale(self.scale)
        # The envelope features take no differences of samples, so a sample a hop will do.
        min_hop, min_window = (1, 2) if self.name == "envelope" else (2, MIN_WINDOW)
        whole_hops = self.hop >= min_hop and self.window / self.hop in range(2, MAX_HOPS + 1)
        if not (whole_hops and min_window <= self.window <= MAX_WINDOW):
            raise InputError(f"a window of {self.window} samples every {self.hop} is not supported")

    @property
    def hop_ms(self) -> float:
        return 1000 * self.hop / self.rate_hz

    @property
    def window_ms(self) -> float:
        return 1000 * self.window / self.rate_hz

    @property
    def window_hops(self) -> int:
        """How many hops one window spans."""
        return self.window // self.hop

    @property
    def overlap(self) -> int:
        """How many windows after one share samples with it."""
        return self.window_hops - 1

    def hops(self, duration_ms: float) -> int:
        """The number of hops nearest to a duration, and at least one."""
        return max(1, round(duration_ms / self.hop_ms))

    def count_windows(self, samples: int) -> int:
        return max(0, (samples - self.window) // self.hop + 1)

    def check(self, signal: Signal, name: str = "the recording") -> None:
        """Refuse a signal from another kind of armband, or one that holds no window."""
        if signal.channels != self.channels:
            raise InputError(
                f"{name} has {signal.channels} channels, but the model takes {self.channels}"
            )
        if abs(signal.rate_hz / self.rate_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{name} has a rate of {signal.rate_hz:g} Hz, "
                f"but the model takes {self.rate_hz:g} Hz"
            )
        if len(signal.emg) < self.window:
            raise InputError(
                f"{name} is too short: {len(signal.emg)} samples, "
                f"and one window takes {self.window}"
            )

    def conform(self, signal: Signal, name: str = "the recording") -> Signal:
        """Check a signal, and bring it to the model's order of channels and scale of counts."""
        if picked := match_channels(self.channel_names, signal.channel_names, name):
            signal = with_channels(signal, picked)
        self.check(signal, name)
        if signal.envelope != self.envelope and signal.scale is not None:
            raise InputError(
                f"{name} is an envelope, but the model takes raw EMG"
                if signal.envelope
                else f"the model takes an envelope; if {name} is one, give --envelope"
            )
        if signal.scale is None and not math.isclose(self.scale or 1.0, 1.0):
            log.warning(
                "%s states no scale, so a count is taken for %g, as in the calibration; "
                "if it is 1 µV or one of the device's own counts, give --unit uV",
                name,
                self.scale,
            )
        return signal.rescaled(self.scale, name)

    def describe(self) -> dict[str, Any]:
        keys = ["name", "channels", "rate_hz", "layout", "window", "hop", "notch_hz"]
        keys += ["scale", "envelope"]
        if self.brief:  # Version 1 has no such key.
            keys.append("brief")
        return {key: getattr(self, key) for key in keys}

    def store(self, archive: Archive) -> None:
        archive.manifest["features"] = self.describe()
        if self.channel_names:  # Beside `features`, whose keys an older reader takes as arguments.
            archive.manifest["channel_names"] = list(self.channel_names)
        archive.put("features/sections_q28", self.sections_q28)
        archive.put("features/table", self.table)

    @staticmethod
    def restore(archive: Archive) -> "FeatureSettings":
        return archive.fields.section("features").build(
            FeatureSettings,
            sections_q28=archive.get("features/sections_q28", np.int32, None, 5),
            table=archive.get("features/table", np.int16),
            channel_names=archive.fields.values("channel_names", str, ()),
        )
