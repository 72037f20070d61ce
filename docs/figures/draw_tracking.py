"""Draws tracking.png: one later wearing of the `turns` set, played with no host.

python docs/figures/draw_tracking.py "$MYOLOOP_DATA/data/turns/s14" 04
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from myoloop_edge import Recording
from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.inference.decisions import NO_GESTURE
from myoloop_edge.inference.labels import runs
from myoloop_host import train
from myoloop_host.bench.playing import Played, play
from myoloop_host.model.exporting import make_bundle

COLOURS = {"right": "#1b9e77", "wrong": "#d95f02", "no decision": "#c8c8c8"}
UNSETTLED = "#ffe9a8"


def draw_turn(axes: Axes, played: Played, hop_s: float, measured_degrees: float) -> None:
    for start, end, settled in runs(played.settled):
        if not settled:
            axes.axvspan(start * hop_s, end * hop_s, color=UNSETTLED, linewidth=0)
    axes.axhline(measured_degrees, color="black", linestyle=":", label="measured on the arm")
    seconds = np.arange(len(played.settled)) * hop_s
    axes.plot(seconds, played.turn_degrees, color="#4e79a7", linewidth=2, label="found")
    handles = [*axes.get_legend_handles_labels()[0], Patch(color=UNSETTLED, label="not settled")]
    axes.legend(handles=handles, loc="center right", ncols=3, frameon=False)
    axes.set_ylabel("turn, degrees")


def draw_decisions(
    axes: Axes, rows: dict[str, Played], hop_s: float, names: tuple[str, ...]
) -> None:
    """A bar for each movement that was made, coloured by what was decided during it."""
    for row, played in enumerate(rows.values()):
        idle = (played.decided == NO_GESTURE) | (played.decided == played.rest)
        kinds = np.where(played.decided == played.truth, 0, np.where(idle, 2, 1))
        kinds[(played.truth == UNLABELLED) | (played.truth == played.rest)] = -1
        for kind, colour in enumerate(COLOURS.values()):
            spans = [(a * hop_s, (b - a) * hop_s) for a, b, own in runs(kinds) if own == kind]
            axes.broken_barh(spans, (row - 0.35, 0.7), color=colour, linewidth=0)
    for start, end, gesture in runs(played.truth):
        if gesture not in (UNLABELLED, played.rest):
            name = names[gesture].replace("_", "\n")
            axes.text((start + end) / 2 * hop_s, -0.45, name, ha="center", va="bottom", fontsize=7)
    handles = [Patch(color=colour, label=name) for name, colour in COLOURS.items()]
    axes.legend(handles=handles, loc="lower right", ncols=3, frameon=False)
    axes.set_yticks(range(len(rows)), rows)
    axes.set(ylim=(len(rows) + 0.2, -1.3), xlabel="seconds since the band was put on")
    axes.set_xlim(0, len(played.truth) * hop_s)


def main(folder: Path, wearing: str) -> None:
    first, later = (folder / f"{number}-fit.npz" for number in ("01", wearing))
    bundle, worn = make_bundle(train([Recording.load(first)])), Recording.load(later)
    # The set counts its turns the other way.
    degrees = float(np.load(first)["turn_degrees"] - np.load(later)["turn_degrees"])
    rows = {
        "plain classifier": play(bundle.frozen().with_gate(0), worn)[0],
        "with the gate": play(bundle.frozen(), worn)[0],
        "and the tracker": play(bundle, worn)[0],
    }
    pyplot.rcParams.update({"font.size": 9, "axes.spines.top": False, "axes.spines.right": False})
    figure, (turn, decisions) = pyplot.subplots(
        2, figsize=(9, 3.8), height_ratios=(2, 3), sharex=True, layout="constrained"
    )
    hop_s = bundle.settings.hop_ms / 1000
    draw_turn(turn, rows["and the tracker"], hop_s, (degrees + 180) % 360 - 180)
    draw_decisions(decisions, rows, hop_s, bundle.gestures)
    figure.savefig(Path(__file__).with_name("tracking.png"), dpi=100)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2])
