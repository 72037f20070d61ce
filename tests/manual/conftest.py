"""The files that the manual's examples speak of, from simulated signal."""

import contextlib
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge.commands.cli import main
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.formats.writer import write_recording
from myoloop_host import export, train


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    folder, later = tmp_path_factory.mktemp("examples"), Wearing(turn_degrees=10, day=1)
    turned = replace(later, turn_degrees=60)
    monday, test = Wearing().record(2, 1.5), turned.record(1, 2.0, seed=1)
    three = later.record(1, 2.0, gestures=("rest", "fist", "open"))
    recordings = {
        "friday-test.csv": three,
        "friday-worn.npz": turned.record(2, 2.0),
        "monday.npz monday.csv day1.npz data/shift/s00/01-fit.npz": monday,
        "friday.npz friday.csv saturday.npz new.npz day2.npz day3.npz "
        "data/shift/s00/02-fit.npz": later.record(1, 2.5),
        "friday-test.npz data/shift/s00/02-test.npz": replace(
            test, values={"angle": np.arange(len(test.label))}
        ),
        **{f"p{n}.npz": Wearing(person=n).record(1, 1.5) for n in (1, 2, 3)},
    }
    for name in ("data/shift/s00", "libemg-folder", "monday"):
        (folder / name).mkdir(parents=True)
    for names, recording in recordings.items():
        for name in names.split():
            write_recording(recording, folder / name)
    for index, name in enumerate(monday.gestures):
        emg = monday.signal.emg[monday.label == index]
        np.savetxt(folder / f"libemg-folder/R_0_C_{index}.csv", emg, "%d", ",")
        np.savetxt(folder / f"monday/{name}_1.csv", emg, "%d", ",", header="Rate: 200 Hz")
    model = train([monday])
    for name in ("monday", "friday"):
        model.save(folder / f"{name}.model")
    export(model, folder / "hand.bundle")
    with (folder / "golden.csv").open("w") as file, contextlib.redirect_stdout(file):
        main(["predict", str(folder / "hand.bundle"), str(folder / "friday.npz")])
    return folder
