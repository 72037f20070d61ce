"""The time and memory of whole commands, start-up included."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from myoloop_edge.errors import InputError
from myoloop_edge.recording import Recording
from myoloop_host.bench.tables import markdown_table

# A process inherits its parent's peak memory, so the command needs a small parent.
_LAUNCHER = """
import resource, subprocess, sys, time
started = time.perf_counter()
code = subprocess.call(sys.argv[1:], stdout=subprocess.DEVNULL)
print(time.perf_counter() - started, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(code)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_mb: float


def measure_command(arguments: Sequence[str | Path]) -> Cost:
    """Run `myoloop ARGUMENTS` in a process of its own."""
    command = [sys.executable, "-c", _LAUNCHER, sys.executable, "-m", "myoloop_edge", *arguments]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode:
        raise InputError(result.stderr.removeprefix("myoloop: error: ").strip())
    seconds, peak = map(float, result.stdout.split())
    return Cost(seconds, peak * (1 if sys.platform == "darwin" else 1024) / 1e6)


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
        for one in (recording, tenfold):
            one.save(stored := Path(folder, "signal.npz"))
            cost = measure_command(["train", stored, "-o", Path(folder, "model"), *options])
            columns[f"{one.signal.seconds:.0f} s of signal"] = {
                "Time, s": f"{cost.seconds:.1f}",
                "Peak memory, MB": f"{cost.peak_mb:.0f}",
            }
    return markdown_table(columns)
