import json
from dataclasses import replace

import numpy as np

from myoloop_edge import Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_host.evaluation.commands import Command, false_commands, score_takes


def test_each_take_is_a_hit_a_miss_wrong_or_a_double():
    label = np.zeros(2000, dtype=np.int8)
    for start in (100, 500, 900, 1300):
        label[start : start + 50] = 1
    given = [(170, "a"), (400, "a"), (560, "b"), (920, "a"), (990, "a")]
    metrics = score_takes([Command(*one) for one in given], label, ("rest", "a", "b"), 100)
    assert metrics["per_gesture"]["a"] == {
        "takes": 4,
        "hits": 1,
        "misses": 1,
        "wrong": 1,
        "doubles": 1,
    }
    assert (metrics["hit_rate"], metrics["delay_ms"]["median"]) == (0.25, 200)
    assert (metrics["false_commands"], metrics["false_commands_per_hour"]) == (1, 180)


def test_false_commands_are_counted_by_activity():
    commands = [Command(100, "a"), Command(101, "b"), Command(400, "b")]
    metrics = false_commands(commands, 400, 10, np.repeat([7, 2], [100, 300]))
    assert metrics["by_gesture"] == {"b": 2, "a": 1}
    hourly = {row["activity"]: row["false_commands_per_hour"] for row in metrics["by_activity"]}
    assert hourly == {2: 240, 7: 360}


def test_the_command_counts_every_command_in_a_recording_without_labels(
    myoloop, refused, brief_bundle, flicks, tmp_path
):
    bundle, path, report = (tmp_path / name for name in ("bundle", "day.npz", "report.html"))
    replace(brief_bundle, gestures=("rest", "<b>", *brief_bundle.gestures[2:])).save(bundle)
    gestures, chores = flicks(2, seed=1).signal, Wearing().go_about(20, 1)
    signal = replace(gestures, emg=np.vstack([gestures.emg, chores.emg]))
    Recording(signal, values={"activity": np.repeat([0, 1], 4000)}).save(path)
    metrics = json.loads(myoloop("evaluate", bundle, path, "--json", "--report", report).stdout)
    assert [row["false_commands"] for row in metrics["by_activity"]] == [8, 0]
    assert "720 an hour (8 in 40 s)" in myoloop("evaluate", bundle, path).stdout
    assert "By activity" in report.read_text()
    assert "<b>" not in report.read_text()
    assert "needs labels" in refused("evaluate", bundle, path, "--by", "intensity")


def test_the_command_scores_a_brief_model_by_its_takes(myoloop, brief_model, flicks, tmp_path):
    model, path, report = (tmp_path / name for name in ("model", "takes.npz", "report.html"))
    brief_model.save(model)
    flicks(2, seed=1).save(path)
    assert "100.0% of 8 takes" in myoloop("evaluate", model, path, "--report", report).stdout
    assert "Doubles" in report.read_text()
