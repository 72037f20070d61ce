"""Loops a signal through a target for hours, and checks decisions, memory and counters."""

import time
from collections.abc import Callable, Iterator
from itertools import zip_longest

import numpy as np

from myoloop_bridge.client import Client
from myoloop_bridge.protocol import COUNTER_SPAN, Decided, Option, encode, sample_frames
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.engines import NumpyEngine
from myoloop_edge.inference.litert import Interpreter
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError
from myoloop_hil.results import Check, Result
from myoloop_hil.targets import BundleFile, Local, Target

MAX_GROWTH_BYTES = 256 << 10

_BLOCK_BYTES = 1 << 15
# Python keeps up to 2000 spare tuples of each size. Windows fill those lists early, but each
# question about memory adds to others, which would look like a slow leak.
_WARM_UP_WINDOWS, _MEMORY_READINGS = 3000, 100
_CORRUPT = b"\0no frame\0"


def soak(
    target: Target,
    file: BundleFile,
    emg: Array,
    hours: float,
    timeout_s: float,
    progress: Callable[[float], object] = lambda _: None,
) -> Result:
    """`progress` gets the hours done. On `local` the event counters start just before the wrap."""
    if isinstance(target, Local):
        target.counted = COUNTER_SPAN - 1
    started, result = time.monotonic(), Result(f"soak of {hours:g} h", target.name, [])
    try:
        target.load(file)
        with target.connect(timeout_s) as client:
            run = _Soak(client, file.bundle, emg, target.litert)
            result.checks += run.checks(
                round(3600 * hours * file.bundle.settings.rate_hz), progress
            )
            result.metrics = run.metrics
            client.configure(Option.RESTART | Option.FORGET)
    except (CheckError, OSError) as error:
        result.checks.append(Check("target", "failed", str(error)))
    result.seconds = time.monotonic() - started
    return result


class _Soak:
    def __init__(self, client: Client, bundle: Bundle, emg: Array, litert: bool) -> None:
        self._client, self._settings, self._emg = client, bundle.settings, emg
        self._engine = NumpyEngine(bundle, Interpreter(bundle.tflite) if litert else None)
        self._first = client.configure(Option.REPLAY | Option.RESTART | Option.FORGET, stall_ms=0)
        self._memory: dict[int, int] = {}  # Bytes, by the windows done.
        self._blocks = self._windows = 0
        self.metrics: dict[str, float] = {}

    def checks(self, samples: int, progress: Callable[[float], object]) -> Iterator[Check]:
        """Two short streams cross 2**16 and 2**31. Then one lasts to the end, and crosses 2**32."""
        short = 8 * self._settings.window
        samples = max(samples, short)
        for wrap, length in ((1 << 16, short), (1 << 31, short), (COUNTER_SPAN, samples)):
            origin = (wrap - min(length, COUNTER_SPAN) // 2) % COUNTER_SPAN
            if difference := self._stream(origin, length, progress):
                yield Check("reference", "failed", difference, self._windows, "decision")
                return
        hours = samples / self._settings.rate_hz / 3600
        self.metrics = {"hours": round(hours, 4), "windows": self._windows}
        yield Check("reference", "passed", f"{self._windows:,} decisions are bit-identical")
        yield self._check_counters()
        yield self._check_memory()

    def _stream(self, origin: int, length: int, progress: Callable[[float], object]) -> str | None:
        """The first difference. Each block also has a repeated and a corrupt frame."""
        settings, size = self._settings, max(1, _BLOCK_BYTES // self._emg[0].nbytes)
        self._engine.reset()
        end = origin + settings.window
        for start in range(0, length, size):
            block = self._emg[np.arange(start, min(start + size, length)) % len(self._emg)]
            frames = list(
                map(encode, sample_frames(block, settings.rate_hz, origin + start, settings.hop))
            )
            self._client.write(b"".join([*frames, frames[-1], _CORRUPT]))
            self._blocks += 1
            expected = [
                ((end + n * settings.hop) % COUNTER_SPAN, origin, *outcome)
                for n, outcome in enumerate(self._engine.push(block))
            ]
            heard = (message for message in self._client.settle() if isinstance(message, Decided))
            said = (
                (decided.end, decided.origin, *decided.outcome)
                for decided in heard
                if decided.is_window
            )
            for got, wanted in zip_longest(said, expected):
                if got != wanted:
                    return (
                        f"window {self._windows} ({start / settings.rate_hz / 3600:.2f} h) first "
                        f"differs at stage decision: the target sent {got}, not {wanted}"
                    )
                end, self._windows = end + settings.hop, self._windows + 1
            if start // size % (1 + length // size // _MEMORY_READINGS) == 0:
                self._memory[self._windows] = self._client.info().memory_bytes
            progress((start + len(block)) / settings.rate_hz / 3600)
        return None

    def _check_counters(self) -> Check:
        last = self._client.info()
        sent = {"bad_frames": self._blocks, "gaps": 2, "repeats": self._blocks}
        wrapped = ["samples"]
        for name, count in sent.items():
            before, after = getattr(self._first, name), getattr(last, name)
            if (counted := (after - before) % COUNTER_SPAN) != count:
                return Check("counters", "failed", f"{name} rose by {counted:,}, not {count:,}")
            wrapped += [name] * (after < before)
        return Check(
            "counters", "passed", f"all are right, and these wrapped: {', '.join(wrapped)}"
        )

    def _check_memory(self) -> Check:
        self._memory[self._windows] = self._client.info().memory_bytes
        if not all(self._memory.values()):
            return Check("memory", "skipped", "the target does not tell its memory")
        if self._windows < 2 * _WARM_UP_WINDOWS:
            return Check(
                "memory", "skipped", "the soak is too short to tell a leak from warming up"
            )
        warm_up = max(_WARM_UP_WINDOWS, self._windows // 10)
        warm = max(size for windows, size in self._memory.items() if windows <= warm_up)
        peak = max(self._memory.values())
        self.metrics |= {"memory_bytes": peak, "memory_growth_bytes": peak - warm}
        allowed = min(MAX_GROWTH_BYTES, warm // 20)
        words = f"it grew by {peak - warm:,} bytes from {warm:,}, and may by {allowed:,}"
        return Check.of("memory", peak - warm <= allowed, words)
