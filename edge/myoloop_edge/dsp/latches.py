"""Keeps an electrode's fault standing while it is in the window, and says when to filter afresh."""

import numpy as np

from myoloop_edge.dsp.health import Fault
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.util.arrays import Array


class FaultLatch:
    """Keeps a fault standing until nothing of it is left in the window, for all channels at once.

    This serves a bundle that stops for any faulty channel, as those of version 1 do.

    The filter would ring with it for seconds, so it starts afresh after the first sound window.
    A fresh notch lets hum through for a while; hum that comes while a fault still stands therefore
    asks for no further start, or there would be no end to them.
    """

    def __init__(self, settings: FeatureSettings) -> None:
        self._hops = settings.window_hops
        self._left, self._restart_due = 0, False
        self._standing: Array | None = None

    def hold(self, faults: Array) -> tuple[Array, Array | None]:
        """The next windows' faults as they stand, and a mask of channels to filter afresh, if any.

        If there are some, the faults end with the window after which that is due.
        """
        if not (self._left or faults.any()):
            return faults, None
        for index, row in enumerate(faults):
            if row.any():
                self._restart_due |= not self._left or row[row > 0][0] != Fault.HUM
                self._standing, self._left = row.copy(), self._hops
            elif self._left:
                row[:], self._left = self._standing, self._left - 1
                if self._restart_due:
                    self._restart_due = False
                    return faults[: index + 1], np.ones(len(row), dtype=bool)
        return faults, None


class ChannelLatch:
    """As `FaultLatch`, for each channel on its own, so that the others go on undisturbed.

    Hum asks for no fresh start: a notch that rings with it is only more hum, and dies away.
    """

    def __init__(self, settings: FeatureSettings) -> None:
        self._hops = settings.window_hops
        self._standing = np.zeros(settings.channels, dtype=np.int64)
        self._left = np.zeros(settings.channels, dtype=np.int64)
        self._restart_due = np.zeros(settings.channels, dtype=bool)

    def hold(self, faults: Array) -> tuple[Array, Array | None]:
        if not (self._left.any() or faults.any()):
            return faults, None
        for index, row in enumerate(faults):
            faulty = row != Fault.NONE
            restarting = self._restart_due & ~faulty
            self._restart_due = faulty & (self._restart_due | (row != Fault.HUM))
            self._standing = np.where(faulty, row, self._standing * (self._left > 0))
            self._left = np.where(faulty, self._hops, np.maximum(self._left - 1, 0))
            row[:] = self._standing
            if restarting.any():
                return faults[: index + 1], restarting
        return faults, None
