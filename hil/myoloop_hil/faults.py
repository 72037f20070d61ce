"""The faults that a scenario can name, and what those of the electrodes do to the signal."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from myoloop_bridge.protocol import STALL_MS
from myoloop_edge.data.armband import MAX_CHANNELS
from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.settings import RATE_TOLERANCE
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.parts.stand_in import StandIn
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_hil.tables import Table

MAX_SECONDS = 1e6
QUIET_S = 2.0
"""What must follow each fault: a second to recover in, and a second to show that it lasts."""


class Expect(StrEnum):
    """Each also asks for the right decisions soon after the fault."""

    UNAFFECTED = "unaffected"
    GOES_ON = "goes on"
    NO_DECISION = "no decision"
    NO_WRONG_GESTURE = "no wrong gesture"
    RECOVERS = "recovers"
    FOLLOWS = "follows"


OUTAGES = ("unplug", "reset", "power-loss")
"""While one of these lasts, the host can neither send nor hear."""

_CHANNEL = (0, MAX_CHANNELS, 0)
# Each kind's settings, as lowest, highest and default. An int default asks for a whole number.
KINDS: dict[str, dict[str, tuple[float, float, float]]] = {
    "lose": {"share": (0, 1, 1.0)},
    "repeat": {"share": (0, 1, 1.0)},
    "corrupt": {"share": (0, 1, 1.0)},
    "stall": {},
    "burst": {"every_ms": (1, 60_000, 100.0)},
    "skew": {"percent": (-50, 50, 1.0)},
    **{kind: {} for kind in OUTAGES},
    "dead": {"channel": _CHANNEL, "noise": (0, 32767, 0.0)},
    "saturated": {"channel": _CHANNEL, "rail": (0, 32768, 0)},
    "hum": {"channel": _CHANNEL, "hz": (1, 10_000, 50.0), "strength": (0, 1000, 10.0)},
    "turn": {"degrees": (-360, 360, 45.0)},
}


@dataclass(frozen=True)
class InjectedFault:
    kind: str
    at_s: float
    for_s: float
    settings: Mapping[str, float]
    expect: Expect
    expect_is_stated: bool = False
    """If it is not, what is expected of an electrode's fault depends on the bundle."""

    @staticmethod
    def parse(table: Table) -> "InjectedFault":
        kind = table.choice("kind", KINDS)
        at_s = table.number("at_s", 0.5, MAX_SECONDS)
        for_s = table.number("for_s", 0.001, MAX_SECONDS, 1.0)
        settings = {
            key: table.whole(key, int(low), int(high), default)
            if isinstance(default, int)
            else table.number(key, low, high, default)
            for key, (low, high, default) in KINDS[kind].items()
        }
        stated = table.has("expect")
        expect = table.choice("expect", list(map(str, Expect)), _usual(kind, settings))
        table.finish()
        return InjectedFault(kind, at_s, for_s, settings, Expect(expect), stated)

    def on(self, bundle: Bundle) -> "InjectedFault":
        """With what can be expected of this bundle."""
        if self.kind not in _ELECTRODE:
            return self
        if bundle.settings.envelope:
            # An electrode that stands still or at a rail looks like rest or a hard grip. So the
            # device cannot be asked to notice, only to be right again afterwards.
            return replace(self, expect=Expect.RECOVERS)
        if self.expect_is_stated or (stand_in := bundle.find(StandIn)) is None:
            return self
        if stand_in.most_out:
            return replace(self, expect=Expect.GOES_ON)
        # It has no channel to spare, but its filter may still remove the hum.
        return replace(self, expect=Expect.NO_WRONG_GESTURE) if self.kind == "hum" else self

    def __str__(self) -> str:
        return f"{self.kind} at {self.at_s:g} s"

    def span(self, rate_hz: float) -> tuple[int, int]:
        """Its samples, `[first, last)`."""
        first = round(self.at_s * rate_hz)
        return first, first + max(1, round(self.for_s * rate_hz))


def is_tolerated_skew(percent: float) -> bool:
    return abs(percent) <= 100 * RATE_TOLERANCE


def _usual(kind: str, settings: Mapping[str, float]) -> Expect:
    if kind == "repeat" or (kind == "skew" and is_tolerated_skew(settings["percent"])):
        return Expect.UNAFFECTED
    if kind == "burst":
        return Expect.UNAFFECTED if settings["every_ms"] < STALL_MS else Expect.NO_WRONG_GESTURE
    if kind in OUTAGES or settings.get("share", 1) < 1:
        return Expect.NO_WRONG_GESTURE
    return Expect.RECOVERS if kind == "turn" else Expect.NO_DECISION


def check_faults(faults: Sequence[InjectedFault], signal: Signal) -> None:
    """Refuse faults that this signal cannot take, or whose outcome could not be told apart."""
    limits = [(following.at_s, "the next begins") for following in faults[1:]]
    limits.append((signal.seconds, "the recording ends"))
    for fault, (limit_s, event) in zip(faults, limits, strict=False):
        if fault.at_s + fault.for_s + QUIET_S > limit_s + 1e-6:
            raise InputError(
                f"the fault {fault} must end {QUIET_S:g} s before {event}, at {limit_s:g} s"
            )
        if fault.settings.get("channel", 0) > signal.channels:
            raise InputError(f"the fault {fault} names a channel past the {signal.channels}")


def spoil(signal: Signal, faults: Sequence[InjectedFault], random: np.random.Generator) -> Array:
    """The signal's counts with the electrodes' faults in them."""
    emg = signal.emg.copy()
    for fault in faults:
        rows = slice(*fault.span(signal.rate_hz))
        if fault.kind == "turn":
            emg[rows] = _turned(emg[rows], fault.settings["degrees"])
        elif fault.kind in _ELECTRODE:
            channel = int(fault.settings["channel"] or random.integers(signal.channels) + 1) - 1
            middle = np.median(signal.emg[:, channel])
            own = emg[rows, channel] - middle
            values = _ELECTRODE[fault.kind](own, signal, fault.settings, random)
            offset = 0 if fault.kind == "saturated" else middle
            emg[rows, channel] = np.rint(values + offset).clip(-32768, 32767)
    return emg


def _turned(emg: Array, degrees: float) -> Array:
    """Each electrode sees a blend of the two places on the ring that it now lies between."""
    whole, part = divmod(degrees / 360 * emg.shape[1], 1)
    near = np.roll(emg, -int(whole), axis=1)
    turned: Array = np.rint((1 - part) * near + part * np.roll(near, -1, axis=1))
    return turned


def _dead(own: Array, _: Signal, given: Mapping[str, float], random: np.random.Generator) -> Array:
    return random.normal(0, given["noise"], len(own))


def _saturated(own: Array, signal: Signal, given: Mapping[str, float], _: object) -> Array:
    """By default the converter's range is taken for the power of two that holds the recording."""
    peak = max(int(signal.emg.max()), -int(signal.emg.min()) - 1, 127)
    rail = given["rail"] or 1 << peak.bit_length()
    return np.where(own > 0, rail - 1, -rail)


def _hum(
    own: Array, signal: Signal, given: Mapping[str, float], random: np.random.Generator
) -> Array:
    """The amplitude is `strength` times the RMS of the recording's strongest channel."""
    turns = given["hz"] * np.arange(len(own)) / signal.rate_hz + random.random()
    amplitude = given["strength"] * max(column.std() for column in signal.emg.T)
    humming: Array = own + amplitude * np.sin(2 * np.pi * turns)
    return humming


_ELECTRODE: dict[
    str, Callable[[Array, Signal, Mapping[str, float], np.random.Generator], Array]
] = {"dead": _dead, "saturated": _saturated, "hum": _hum}
