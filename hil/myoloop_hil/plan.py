"""Turns a signal and its faults into the frames to send, and when. A seed fixes all of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from myoloop_bridge.protocol import COUNTER_SPAN, Samples, encode, sample_frames
from myoloop_edge.data.recording import Signal
from myoloop_edge.util.arrays import Array
from myoloop_hil.faults import OUTAGES, InjectedFault, check_faults, is_tolerated_skew, spoil


@dataclass(frozen=True)
class Step:
    """One frame: samples `[start, stop)` of the recording."""

    start: int
    stop: int
    due_s: float
    data: bytes
    arrives: bool = True
    """Whether the target gets the samples."""
    usable: bool = True
    """False if the frame states a rate that the target must refuse."""
    outage: InjectedFault | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    clean: Signal
    emg: Array
    """As sent, with the electrodes' faults."""
    faults: Sequence[InjectedFault]
    first_counter: int
    clock_s: Array
    """When the armband has taken 0, 1, 2, ... samples."""
    steps: list[Step]
    seed: int

    def sample(self, counter: int) -> int:
        return (counter - self.first_counter) % COUNTER_SPAN


def make_plan(
    signal: Signal, faults: Sequence[InjectedFault], frame_samples: int, seed: int
) -> Plan:
    check_faults(faults, signal)
    random, rate_hz = np.random.default_rng(seed), signal.rate_hz
    emg = spoil(signal, faults, random)
    periods = np.ones(len(emg))
    for fault in faults:
        periods[slice(*fault.span(rate_hz))] /= 1 + fault.settings.get("percent", 0) / 100
    clock_s = np.append(0, periods.cumsum()) / rate_hz
    # Every replay crosses the counter's wrap, within a frame and within a window.
    first_counter = COUNTER_SPAN - round(rate_hz) - 3
    steps, start, coming = [], 0, list(faults)
    for frame in sample_frames(emg, rate_hz, first_counter, frame_samples):
        stop = start + len(frame.emg)
        step = Step(start, stop, float(clock_s[stop]), encode(frame))
        if coming and start >= coming[0].span(rate_hz)[1]:
            del coming[0]
        if coming and stop > (span := coming[0].span(rate_hz))[0]:
            step = _disturb(step, frame, coming[0], *clock_s[list(span)].tolist(), random=random)
        steps.append(step)
        start = stop
    return Plan(signal, emg, faults, first_counter, clock_s, steps, seed)


def _disturb(
    step: Step,
    frame: Samples,
    fault: InjectedFault,
    begin_s: float,
    end_s: float,
    *,
    random: np.random.Generator,
) -> Step:
    if random.random() >= fault.settings.get("share", 1):
        return step
    match fault.kind:
        case "lose":
            return replace(step, data=b"", arrives=False)
        case "repeat":
            return replace(step, data=2 * step.data)
        case "corrupt":
            return replace(step, data=_flip_bit(step.data, random), arrives=False)
        case "stall" | "burst":
            every_s = fault.settings.get("every_ms", 1000 * (end_s - begin_s)) / 1000
            turn_s = begin_s + every_s * math.ceil((step.due_s - begin_s) / every_s - 1e-9)
            return replace(step, due_s=max(step.due_s, end_s if turn_s > end_s - 1e-9 else turn_s))
        case "skew":
            percent = fault.settings["percent"]
            stated = replace(frame, rate_mhz=frame.rate_mhz + int(frame.rate_mhz * percent / 100))
            return replace(step, data=encode(stated), usable=is_tolerated_skew(percent))
        case kind if kind in OUTAGES:
            return replace(step, data=b"", arrives=False, outage=fault)
    return step


def _flip_bit(frame: bytes, random: np.random.Generator) -> bytes:
    """Between the frame's delimiters, so that its samples are surely lost."""
    damaged = bytearray(frame)
    damaged[random.integers(1, len(frame) - 1)] ^= 1 << int(random.integers(8))
    return bytes(damaged)
