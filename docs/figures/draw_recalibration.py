"""Draws accuracy.png and recalibration.png.

myoloop bench accuracy --csv tasks.csv
python docs/figures/draw_recalibration.py tasks.csv
"""

import csv
import sys
from itertools import groupby
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.labels import runs
from myoloop_host import adapt, train
from myoloop_host.model.moments import moments_of

TITLES = {
    "shift": "Band turned",
    "turns": "Turned all round",
    "redon": "Put on again",
    "month": "Over a month",
    "3dc": "3DC armband",
    "clinic": "Prosthesis",
}


def draw_method(calibration: Axes, stream: Axes) -> None:
    model = train([Wearing().record()])
    used = ["rest", "flexion", "radial", "fist", "open"]
    signal = Wearing(turn_degrees=110, drift=0.15, day=1).record(2, 2.5, gestures=used).signal
    result = adapt(model, [signal])
    known, new = (
        moments_of(model.settings, one.emg)[:, : signal.channels]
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


def draw_tasks(axes: Axes, tasks: list[dict[str, str]]) -> None:
    """A thin line for each task, and a thick one for their mean."""
    scores = np.array([[float(task[key]) for task in tasks] for key in ("unadapted", "adapted")])
    axes.plot((0, 1), scores, color="#4e79a7", alpha=0.35, linewidth=1)
    before, after = means = scores.mean(axis=1)
    axes.plot((0, 1), means, "o-", color="black", linewidth=2.5)
    axes.text(-0.14, before, f"{before:.1f}", ha="right", va="center", weight="bold")
    axes.text(1.14, after, f"{after:.1f}", va="center", weight="bold")
    axes.set(
        title=f"{TITLES[tasks[0]['set']]}\n{len(tasks)} tasks", xlim=(-0.9, 1.9), ylim=(0, 104)
    )
    axes.set_xticks((0, 1), ("before", "after"))
    axes.spines[["top", "right"]].set_visible(False)


def main(table: Path) -> None:
    pyplot.rcParams.update({"font.size": 9, "axes.titlesize": 9})
    figure, axes = pyplot.subplots(
        1, 2, figsize=(9, 2.6), width_ratios=(1, 3), layout="constrained"
    )
    draw_method(*axes)
    figure.savefig(Path(__file__).with_name("recalibration.png"), dpi=100)

    tasks = [t for t in csv.DictReader(table.read_text().splitlines()) if t["condition"] == "full"]
    figure, axes = pyplot.subplots(
        1, len(TITLES), figsize=(9, 3.2), sharey=True, layout="constrained"
    )
    for own, name in zip(axes, TITLES, strict=True):
        draw_tasks(own, [task for task in tasks if task["set"] == name])
    axes[0].set_ylabel("balanced accuracy of the int8 model, %")
    figure.savefig(Path(__file__).with_name("accuracy.png"), dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
