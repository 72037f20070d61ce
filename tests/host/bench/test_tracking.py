import re

import numpy as np

from myoloop_edge.data.simulator import Wearing
from myoloop_host.bench.playing import Played


def test_the_table_shows_what_the_device_gains_alone(myoloop, tmp_path):
    folder = tmp_path / "ring/s0"
    folder.mkdir(parents=True)
    Wearing().record(2, 2.0).save(folder / "01-fit.npz")
    for seed, part in enumerate(("fit", "test"), 1):
        Wearing(turn_degrees=90).record(2, 2.0, seed).save(folder / f"02-{part}.npz")
    options = ("--data", tmp_path, "--sets", "ring", "--tables", "on", "faults", "--jobs", 1)
    table = myoloop("bench", "tracking", *options).stdout
    rows = {name: float(cell) for name, cell in re.findall(r"\| (\w.*?) +\| +([0-9.]+) \(", table)}
    assert rows["Accuracy, frozen"] < 50 < 95 < rows["Accuracy"]
    assert rows["Tasks harmed"] == 0
    assert 0 < rows["Seconds until it works"] < 15
    assert rows["Tasks that never work"] == 0
    assert rows["Right, swapped leads"] > rows["Right, sound"] - 2 > 80


def test_it_works_from_the_first_of_three_right_movements_in_a_row():
    truth = np.repeat([1, 0, 2, 0, 1, 2, 0, 3], 4)
    decided = truth.copy()
    decided[8:11] = 1  # The second movement is mostly wrong,
    decided[16] = -1  # and the third is decided one window late.
    played = Played(truth, truth, decided, truth, truth, rest=0)
    assert played.until_it_works() == (17, 2)
    assert np.isnan(played.first(28).until_it_works()).all()


def test_a_set_that_is_not_there_is_refused(refused, tmp_path):
    assert "no recordings like" in refused("bench", "tracking", "--data", tmp_path)
