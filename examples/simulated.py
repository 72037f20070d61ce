"""Recordings and pipelines of a simulated wearer, for the examples to run on with no armband."""

import subprocess
import sys
import tempfile
from pathlib import Path

from myoloop_edge import Pipeline, Recording
from myoloop_host import export, train


def recording(gestures: str, source: str = "sim", repetitions: int = 3) -> Recording:
    """What `myoloop record` takes from the simulator. `gestures` has commas between the names."""
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "simulated.npz"))
        command = [sys.executable, "-m", "myoloop_edge", "record", "--source", source, "-o", path]
        command += ["--gestures", gestures, "--repetitions", str(repetitions), "--speed", "max"]
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=True)
        return Recording.load(path)


def pipeline(gestures: str, wake: str | None = None) -> Pipeline:
    """Calibrated for the source "sim", which then makes each of these gestures in turn."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "simulated.bundle")
        export(train([recording(gestures)], wake=wake), path)
        return Pipeline.load(path)
