"""Loss, from a small counter that wraps."""

_TRUSTED_AFTER = 8


class PacketCounter:
    """Devices count in their own ways, so a counter is believed only while it keeps a steady step.

    A whole lap of loss cannot be seen here. It shows as a stall, or as a low rate.
    """

    def __init__(self, modulus: int) -> None:
        self._modulus = modulus
        self._last: int | None = None
        self._step = self._steady = self._highest = 0

    def missed(self, count: int) -> int:
        """How many counts were skipped before this one."""
        last, self._last = self._last, count % self._modulus
        if last is None:
            return 0
        step = (self._last - last) % self._modulus
        self._highest = max(self._highest, last)
        if step == self._step:
            self._steady += 1
            return 0
        trusted, self._steady = self._step and self._steady >= _TRUSTED_AFTER, 0
        if not trusted:
            self._step = step
            return 0
        if self._last < last and self._highest + self._step < self._modulus:
            return 0  # It may simply wrap sooner.
        return max(0, (step or self._modulus) // self._step - 1)
