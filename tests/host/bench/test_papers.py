"""`myoloop bench papers`, on simulated people and with very short training."""

from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.labels import runs
from myoloop_host import train
from myoloop_host.bench.accuracy.people import find_subjects
from myoloop_host.bench.papers import gains
from myoloop_host.bench.papers.contests import CONTESTS, Score
from myoloop_host.bench.papers.preparing import one_repetition, turning_back
from myoloop_host.bench.papers.trials import AS_WORN, TURNED, Plan, Trial
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget

TINY = TrainingBudget(length=0.01, width=0.02)


def rolled(recording, electrodes):
    emg = np.roll(recording.signal.emg, electrodes, axis=1)
    return replace(recording, signal=replace(recording.signal, emg=emg))


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Two people with three wearings each. Only the first person's last has the band turned."""
    folder = tmp_path_factory.mktemp("data")
    for person, day in np.ndindex(2, 3):
        (own := folder / f"sim/s{person}").mkdir(parents=True, exist_ok=True)
        wearing, turn = Wearing(person, day=day, rate_hz=200), 3 * ((person, day) == (0, 2))
        rolled(wearing.record(2, 1.5), turn).save(own / f"0{day + 1}-fit.npz")
        rolled(wearing.record(1, 1.0, seed=1), turn).save(own / f"0{day + 1}-test.npz")
    return folder


def trials(data, paper):
    plan = Plan([AS_WORN, TURNED], subjects=None, sources=None, seed=0, budget=TINY)
    return list(plan.trials(paper, find_subjects(data, None, None)))


def test_one_repetition_passes_over_scraps_and_cuts_double_takes():
    labels, lengths = [0, 1, -1, 2, 0, 1, 0], [5, 100, 50, 200, 90, 100, 300]
    label = np.repeat(labels, lengths)
    signal = Signal(np.arange(len(label), dtype=np.int16)[:, None], 200)
    found = one_repetition(Recording(signal, label, ("rest", "a", "b")))
    stretches = [(found.signal.emg[a, 0], b - a, gesture) for a, b, gesture in runs(found.label)]
    assert stretches == [(355, 90, 0), (5, 100, 1), (155, 100, 2)]


def test_a_turn_is_undone_without_labels(record):
    later = record(day=1)
    turned = rolled(later, 3).signal
    assert np.array_equal(turning_back(train([record()]), turned)(turned).emg, later.signal.emg)


def test_a_trial_in_which_no_band_was_turned_runs_once(data):
    moved, moved_back, still, still_turned = (one.key() for one in trials(data, "multi-stream"))
    assert len({moved, moved_back, still}) == 3
    assert still == still_turned


@pytest.mark.parametrize("paper", CONTESTS)
def test_no_source_is_a_target(data, paper):
    entry = trials(data, paper)[0].entry
    parts = [part for one in entry.targets for part in (one.fit, one.test)]
    signals = [one.signal.emg.tobytes() for one in (*entry.sources, *parts)]
    assert len(set(signals)) == len(signals) > 2


@pytest.mark.parametrize(
    ("paper", "baselines"),
    [("tadann", ["fine-tune"]), ("emgsense", ["cnn-lstm", "cnn-lstm-dann"])],
)
def test_each_method_is_scored(data, paper, baselines):
    scores = trials(data, paper)[0].run()
    assert [one.method for one in scores] == [paper, *baselines]
    assert all(0 < one.accuracy <= 100 for one in scores)


def test_results_accumulate(myoloop, data, tmp_path):
    command = ["bench", "papers", "--paper", "multi-stream", "--data", data, "--sets", "sim"]
    command += ["--placement", AS_WORN, "--length", "0.01", "--width", "0.02", "--jobs", "1"]
    command += ["--resume", tmp_path, "--subjects", "1"]
    assert "multi-stream against frames-adabn, as-worn" in myoloop(*command).stdout
    (kept,) = tmp_path.iterdir()
    kept.write_text(
        '[{"method": "multi-stream", "wearing": 3, "accuracy": 71.5},'
        ' {"method": "frames-adabn", "wearing": 3, "accuracy": 60}]'
    )
    assert "+11.5" in myoloop(*command).stdout


def test_gains_are_paired_and_each_person_counts_once():
    people = [Trial("tadann", AS_WORN, "a", n, None, FULL_BUDGET) for n in range(3)]
    tasks = [[(51, 50)], [(90, 90), (94, 90)], [(16, 10)]]
    results = [
        [Score(name, 0, pair[n]) for pair in own for n, name in enumerate(("tadann", "fine-tune"))]
        for own in tasks
    ]
    rows = [line.split("|") for line in gains.as_lines(people, results) if "|" in line]
    cells = {title.strip(): cell.strip() for _, title, cell, _ in rows}
    assert (cells["People"], cells["Tasks"], cells["Gain"]) == ("3", "4", "+3.0")
    assert cells["95% interval"] == "-3.6 to +9.6"
    assert (cells["Gain, tuning half"], cells["Gain, held-out half"]) == ("+3.5", "+2.0")
