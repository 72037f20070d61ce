"""What a source of live signal is. Stalls, rates, scale and reconnection are the feed's job."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

from myoloop_edge.arrays import Array
from myoloop_edge.errors import InputError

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

    def cue(self, gesture: str) -> None:  # noqa: B027
        """Hear, from any thread, which gesture is asked for, or "". For simulated wearers."""


def split_options(argument: str, **defaults: str) -> tuple[str, dict[str, str]]:
    """Split `WHAT,key=value,...`, where the keys are those of `defaults`."""
    first, *parts = argument.split(",")
    if first.partition("=")[0] in defaults:
        first, parts = "", [first, *parts]
    options = dict(defaults)
    for part in parts:
        key, equals, value = part.partition("=")
        if key not in defaults or not equals:
            known = ", ".join(f"{name}=" for name in defaults) or "none"
            raise InputError(f"unknown setting {part!r} in {argument!r}; the settings are: {known}")
        options[key] = value
    return first, options


def whole(options: dict[str, str], key: str, low: int, high: int) -> int:
    """A setting that must be a whole number within bounds."""
    text = options[key]
    if not (text.removeprefix("-").isdecimal() and len(text) < 12 and low <= int(text) <= high):
        raise InputError(f"{key} must be a whole number from {low} to {high}, not {text!r}")
    return int(text)
