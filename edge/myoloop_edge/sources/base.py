"""What a source of live signal is. Stalls, rates, scale and reconnection are the feed's job."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from myoloop_edge.util.arrays import Array

READ_TIMEOUT_S = 0.05


@dataclass(frozen=True)
class Stream:
    """What a connected source delivers."""

    channels: int
    rate_hz: float | None
    """None if the device does not say."""
    layout: str = "none"
    scale: float | None = 1.0
    """The value of a sample of 1, in `unit`. Samples with no scale are never rescaled."""
    unit: str = ""
    envelope: bool = False
    channel_names: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class Block:
    samples: Array
    """Samples x channels, whole or floating."""
    lost: int = 0
    """How many samples are known to be missing just before these."""


class Source(ABC):
    """One thread opens, reads and closes. After an OSError it closes, and opens again."""

    live = True
    """False if samples are there whenever they are asked for, so that the feed sets the pace."""

    @abstractmethod
    def open(self) -> Stream:
        """Connect. Raise InputError only if trying again cannot help."""

    @abstractmethod
    def read(self) -> Block | None:
        """The next samples, or None after READ_TIMEOUT_S without any. EOFError at the end."""

    def close(self) -> None:  # noqa: B027
        """Let go of the device. Also called after an `open` that failed."""

    def cue(self, gesture: str | None) -> None:  # noqa: B027
        """Hear, from any thread, which gesture is asked for. For simulated wearers.

        "" asks for any, and None for everyday activity without any.
        """

    def keep_brief(self, brief: bool) -> None:  # noqa: B027
        """Hear whether gestures are to be made briefly, not held. For simulated wearers."""

    def keep_to(self, gestures: Sequence[str]) -> None:  # noqa: B027
        """Hear which gestures a model or a calibration has. For simulated wearers."""
