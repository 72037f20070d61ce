"""Draws recalibration.png.

myoloop bench accuracy --conditions full partial --csv tasks.csv
python docs/recalibration_figure.py tasks.csv
"""

import csv
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from myoloop_edge.labels import runs
from myoloop_edge.simulator import Wearing
from myoloop_host import adapt, train
from myoloop_host.methods.align.holds import moments


def draw_method(calibration: Axes, stream: Axes) -> None:
    model = train([Wearing().record()])
    used = ["rest", "flexion", "radial", "fist", "open"]
    signal = Wearing(turn_degrees=110, drift=0.15, day=1).record(2, 2.5, gestures=used).signal
    result = adapt(model, [signal])
    known, new = (
        moments(model.settings, one.emg)[:, : signal.channels]
        for one in (model.calibration, signal)
    )
    style = {"aspect": "auto", "cmap": "magma", "vmin": known.min(), "vmax": known.max()}
    style["interpolation"] = "nearest"
    gestures = range(len(model.gestures))
    means = np.array([known[model.calibration.labels == one].mean(axis=0) for one in gestures])
    calibration.imshow(means.T, extent=(-0.5, len(means) - 0.5, 8.5, 0.5), **style)
    calibration.set_xticks(gestures, model.gestures, rotation=45, ha="right")
    calibration.set(title="Calibration, log RMS (simulated)", ylabel="channel")
    stream.imshow(new.T, extent=(0, signal.seconds, 8.5, 0.5), **style)
    hop_s = model.settings.hop_ms / 1000
    holds = [hold for hold in runs(result.model.wearings[-1].labels) if hold[2] >= 0]
    for gesture, group in groupby(holds, key=lambda hold: hold[2]):
        spans_s = np.array(list(group))[:, :2] * hop_s
        stream.hlines([0.2] * len(spans_s), *spans_s.T, color="black", linewidth=2)
        middle_s = (spans_s.min() + spans_s.max()) / 2
        stream.text(middle_s, 0, model.gestures[gesture], ha="center", fontsize=8)
    stream.set(title=f'Later, unlabelled: "{result.reason}"', xlabel="seconds", ylim=(8.5, -0.6))
    stream.set_yticks(range(1, 9))


def draw_tasks(axes: Axes, tasks: list[dict[str, str]], condition: str) -> None:
    for name in dict.fromkeys(task["set"] for task in tasks):
        own = [task for task in tasks if (task["set"], task["condition"]) == (name, condition)]
        before, after = ([float(task[key]) for task in own] for key in ("unadapted", "adapted"))
        axes.scatter(before, after, s=18, alpha=0.8, label=name)
    axes.axline((50, 50), slope=1, color="grey", linewidth=1)
    axes.set(title=f"Real recordings, {condition} use", xlim=(10, 103), ylim=(10, 103))
    axes.set(xlabel="balanced accuracy before, %", ylabel="after, %")
    axes.legend(loc="lower right", frameon=False)


def main(table: Path) -> None:
    pyplot.rcParams.update({"font.size": 9, "axes.titlesize": 9})
    figure, axes = pyplot.subplot_mosaic(
        "ABBB;CCDD", figsize=(9, 6), height_ratios=(2, 3), layout="constrained"
    )
    draw_method(axes["A"], axes["B"])
    tasks = list(csv.DictReader(table.read_text().splitlines()))
    draw_tasks(axes["C"], tasks, "full")
    draw_tasks(axes["D"], tasks, "partial")
    figure.savefig(Path(__file__).with_suffix(".png").with_stem("recalibration"), dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
