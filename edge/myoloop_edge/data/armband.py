"""What an armband may be: its channels, rate, layout and scale."""

import math
import re

from myoloop_edge.util.errors import InputError

MAX_CHANNELS = 256
MIN_RATE_HZ, MAX_RATE_HZ = 40.0, 20_000.0
UNITS = {"": 1.0, "uV": 1.0, "mV": 1e3, "V": 1e6, "myo": 128.0}
"""Each unit in microvolts or plain counts, which are taken as alike. `myo` is a Myo's range."""


def check_armband(channels: int, rate_hz: float, layout: str) -> None:
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(
            f"{channels} channels; 1 to {MAX_CHANNELS} are supported, as samples x channels"
        )
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"a rate of {rate_hz:g} Hz; {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz is supported"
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
