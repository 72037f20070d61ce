"""Calibrate and decide on a sensor that Myoloop does not know. Put your own in `Sensor`.

python own_source.py
"""

import tempfile
from pathlib import Path

import numpy as np

from myoloop_edge import Pipeline, Recording, Signal
from myoloop_host import export, train

RATE_HZ = 1000
GESTURES = ("rest", "fist", "open")


class Sensor:
    """Two made-up electrodes: noise that is as strong as the muscle under each."""

    def __init__(self) -> None:
        self.random = np.random.default_rng(0)
        self.ask_for("rest")

    def ask_for(self, gesture: str) -> None:
        """With a real wearer: show a prompt, and discard samples until they have reacted."""
        self.strengths = {"rest": (10, 10), "fist": (400, 80), "open": (80, 400)}[gesture]

    def read(self, seconds: float) -> np.ndarray | None:
        """The next int16 samples x channels. Return None if they are late or some were lost."""
        shape = (round(seconds * RATE_HZ), 2)
        return self.random.normal(0, self.strengths, shape).astype(np.int16)


def calibrate(sensor: Sensor) -> Pipeline:
    """Hold each gesture three times for two seconds, and train on that."""
    takes, labels = [], []
    for gesture in GESTURES * 3:
        sensor.ask_for(gesture)
        samples = sensor.read(2.0)
        if samples is None:
            raise SystemExit(f"The signal broke off during {gesture}.")
        takes.append(samples)
        labels.append(np.full(len(samples), GESTURES.index(gesture)))
    recording = Recording(Signal(np.concatenate(takes), RATE_HZ), np.concatenate(labels), GESTURES)
    with tempfile.TemporaryDirectory() as folder:
        export(train([recording]), Path(folder, "own.bundle"))
        return Pipeline.load(Path(folder, "own.bundle"))


def decide(pipeline: Pipeline, sensor: Sensor, current: str | None) -> str | None:
    """The gesture after 20 ms more of signal, or None for no decision."""
    samples = sensor.read(0.02)
    if samples is None:  # A pipeline has no clock, so it must be told of a gap.
        pipeline.reset()
        return None
    decisions = pipeline.push(samples)  # Empty until these samples complete a window.
    return decisions[-1].gesture if decisions else current


def main() -> None:
    sensor, decided = Sensor(), None
    pipeline = calibrate(sensor)
    for gesture in ("rest", "fist", "rest", "open"):
        sensor.ask_for(gesture)
        for _ in range(100):
            decided = decide(pipeline, sensor, decided)
        print(f"made {gesture}, decided {decided or 'nothing'}")


if __name__ == "__main__":
    main()
