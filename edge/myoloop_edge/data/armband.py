"""What an armband may be: its channels, rate, layout and scale."""

import math
import re

from myoloop_edge.util.errors import InputError

MAX_CHANNELS = 256
MIN_RATE_HZ, MAX_RATE_HZ = 40.0, 20_000.0
MIN_ENVELOPE_RATE_HZ = 10.0
"""An envelope changes only as fast as a hand does. This still gives a window two samples."""
UNITS = {"": 1.0, "uV": 1.0, "mV": 1e3, "V": 1e6, "myo": 128.0}
"""Each unit in microvolts or plain counts, which are taken as alike. `myo` is a Myo's range."""


def check_armband(channels: int, rate_hz: float, layout: str, envelope: bool = False) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(
            f"{channels} channels; 1 to {MAX_CHANNELS} are supported, as samples x channels"
        )
    lowest_hz = MIN_ENVELOPE_RATE_HZ if envelope else MIN_RATE_HZ
    if not lowest_hz <= rate_hz <= MAX_RATE_HZ:
        slow_envelope = MIN_ENVELOPE_RATE_HZ <= rate_hz < lowest_hz
        raise InputError(
            f"a rate of {rate_hz:g} Hz; {lowest_hz:g} to {MAX_RATE_HZ:g} Hz is supported"
            + "; if this is an envelope, give --envelope" * slow_envelope
        )
    grid = grid_shape(layout)
    if grid is None and layout not in ("ring", "none"):
        raise InputError(f"unknown layout {layout!r}; use ring, grid:ROWSxCOLUMNS or none")
    if grid is not None and grid[0] * grid[1] != channels:
        raise InputError(f"the layout {layout} does not have {channels} channels")


def check_scale(scale: float | None) -> None:
    if scale is not None and not 0 < scale < math.inf:
        raise InputError(f"the scale must be a positive number, not {scale}")


def grid_shape(layout: str) -> tuple[int, int] | None:
    """Rows and columns, if the layout is a grid."""
    match = re.fullmatch(r"grid:([0-9]{1,3})x([0-9]{1,3})", layout)
    return (int(match[1]), int(match[2])) if match else None
