"""The time and memory of whole commands, start-up included."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import ceil
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.processes import MYOLOOP
from myoloop_host.bench.tables import markdown_table
from myoloop_host.model.model import Model
from myoloop_host.util.subjects import find_wearings

# A process inherits its parent's peak memory, so the command needs a small parent.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
used = resource.getrusage(resource.RUSAGE_CHILDREN)
print(time.perf_counter() - started, used.ru_utime + used.ru_stime, used.ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    processor_seconds: float
    """Summed over threads. Unlike `seconds`, it hardly grows when the machine is busy."""
    peak_mb: float

    def cells(self) -> dict[str, str]:
        return {
            "Time, s": f"{self.seconds:.1f}",
            "Processor time, s": f"{self.processor_seconds:.1f}",
            "Peak memory, MB": f"{self.peak_mb:.0f}",
        }


def measure_command(arguments: Sequence[str | Path]) -> Cost:
    """Run `myoloop ARGUMENTS` in a process of its own."""
    command = [sys.executable, "-c", _LAUNCHER, *MYOLOOP, *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise InputError(result.stderr.removeprefix("myoloop: error: ").strip())
    seconds, processor_seconds, peak = map(float, result.stdout.split())
    peak_bytes = peak * (1 if sys.platform == "darwin" else 1024)
    return Cost(seconds, processor_seconds, peak_bytes / 1e6)


def training_costs(recording: Recording, options: Sequence[str]) -> Iterator[str]:
    """Train on a recording, and on ten copies of it with different channel gains."""
    if recording.label is None:
        raise InputError("the recording has no labels")
    gains = np.random.default_rng(0).uniform(0.7, 1.0, (10, 1, recording.signal.channels))
    emg = np.concatenate(recording.signal.emg * gains).astype(np.int16)
    tenfold = Recording(
        replace(recording.signal, emg=emg), np.tile(recording.label, 10), recording.gestures
    )
    columns = {}
    with tempfile.TemporaryDirectory() as folder:
        for sample in (recording, tenfold):
            sample.save(stored := Path(folder, "signal.npz"))
            cost = measure_command(["train", stored, "-o", Path(folder, "model"), *options])
            columns[f"{sample.signal.seconds:.0f} s of signal"] = cost.cells()
    return markdown_table(columns)


def adapting_costs(subject: Path, hours: float) -> Iterator[str]:
    """Recalibrate on a second wearing, and on hours of copies with different channel gains."""
    first, second, *_ = find_wearings(subject)
    signal, random = Signal.load(second.fit), np.random.default_rng(0)
    gains = random.uniform(0.9, 1.0, (ceil(3600 * hours / signal.seconds), signal.channels))
    emg = np.concatenate([np.rint(signal.emg * gain).astype(np.int16) for gain in gains])
    columns = {}
    with tempfile.TemporaryDirectory() as folder:
        model, stored = Path(folder, "model"), Path(folder, "signal.npz")
        measure_command(["train", first.fit, "-o", model])
        for sample in (signal, replace(signal, emg=emg)):
            Recording(sample).save(stored)
            cost = measure_command(["adapt", model, stored, "-o", Path(folder, "adapted")])
            columns[f"{sample.seconds:.0f} s of signal"] = {
                **cost.cells(),
                "Accepted": str(Model.load(Path(folder, "adapted")).history[-1]["accepted"]),
            }
    return markdown_table(columns)
