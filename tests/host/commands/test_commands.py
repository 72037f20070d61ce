import csv
import re
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_edge.data.simulator import GESTURES, Wearing


def shortened(recording, samples):
    signal = replace(recording.signal, emg=recording.signal.emg[:samples])
    return replace(recording, signal=signal, label=recording.label[:samples])


@pytest.mark.parametrize("command", ["train", "adapt", "predict", "evaluate"])
@pytest.mark.parametrize(
    ("recording", "message"),
    [
        (Wearing(channels=6).record(1), "6 channels, but the model takes 8"),
        (Wearing(rate_hz=250).record(1), "250 Hz, but the model takes 200 Hz"),
        (shortened(Wearing().record(1), 20), "too short: 20 samples"),
        (shortened(Wearing().record(1), 0), "too short: 0 samples"),
    ],
)
def test_a_recording_that_does_not_fit(refused, stored, tmp_path, command, recording, message):
    recording.save(bad := tmp_path / "bad.npz")
    arguments = {
        "train": [stored / "monday.npz", bad, "-o", tmp_path / "out"],
        "adapt": [stored / "tsd.model", bad, "-o", tmp_path / "out"],
        "predict": [stored / "tsd.bundle", bad],
        "evaluate": [stored / "tsd.bundle", bad, "--report", tmp_path / "out"],
    }
    assert message in refused(command, *arguments[command])
    assert list(tmp_path.iterdir()) == [bad]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda one: replace(one, gestures=(*one.gestures, "wave")), "'wave' has no examples"),
        (lambda one: replace(one, label=None), "has no labels"),
        (lambda one: shortened(one, 300), "too short"),
        (lambda one: Recording(one.signal, 0 * one.label, ["a"]), "at least two gestures"),
        (lambda one: replace(one, signal=replace(one.signal, emg=0 * one.signal.emg)), "flat"),
    ],
)
def test_what_cannot_be_trained_on(refused, monday, tmp_path, change, message):
    change(monday).save(tmp_path / "bad.npz")
    assert message in refused("train", tmp_path / "bad.npz", "-o", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_bad_arguments(refused, stored, monday, tmp_path):
    recording, out = stored / "monday.npz", tmp_path / "out"
    assert "invalid choice: 'rms'" in refused("train", recording, "-o", out, "--features", "rms")
    assert "needs the spectrogram" in refused("train", recording, "-o", out, "--network", "convnet")
    assert "seed" in refused("train", recording, "-o", out, "--seed", "-1")
    assert "also an input" in refused("train", recording, "-o", recording)
    assert "does not exist" in refused("train", recording, "-o", tmp_path / "no/out")
    assert "No such file" in refused("export", tmp_path / "absent", "-o", out)
    assert "must hold two wearings" in refused("demo", "--data", tmp_path)
    assert "no recordings like" in refused("bench", "accuracy", "--data", tmp_path)
    assert "invalid choice" in refused("fly")
    replace(monday, gestures=("wave", *monday.gestures[1:])).save(tmp_path / "other.npz")
    assert "'wave'" in refused("evaluate", stored / "tsd.bundle", tmp_path / "other.npz")
    shortened(monday, 200).save(short := tmp_path / "short.npz")
    assert "too short" in refused(
        "adapt", stored / "tsd.model", short, "-o", out, "--method=scadann"
    )
    assert not out.exists()


@pytest.mark.parametrize("real", [False, True])
def test_demo(myoloop, request, monkeypatch, tmp_path, real):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    data = ["--data", request.getfixturevalue("shared") / "data/shift/s04"] if real else []
    result = myoloop("demo", *data)
    output = result.stdout
    assert "server at http://127.0.0.1:" in result.stderr
    assert "switched to it" in result.stderr
    before, alone, after = map(float, re.findall(r"accuracy \w+: +([0-9.]+)%", output))
    assert min(alone, after) > max(before, 90)
    seconds = re.search(r"alone: it found the band turned by \d+ degrees after (\S+) s", output)
    assert 1 < float(seconds[1]) < 20
    assert ("simulated" in output) != real
    page = Path(output.split("Report: ")[1].strip()).read_text()
    assert f"{after}%" in page
    assert ("simulated" in page) != real


def test_the_demos_server_takes_the_method_and_may_keep_the_old_model(
    myoloop, monday, friday, monkeypatch, tmp_path
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monday.save(tmp_path / "01-fit.npz")
    friday.record(1).save(tmp_path / "02-test.npz")
    for gestures, method, words in [
        (["rest"], "align", "too little of the signal shows movement"),
        (["fist"], "align", "too few gestures"),
        (["fist"], "adabn", "too few gestures"),
        (GESTURES, "adabn", "adabn names"),
    ]:
        Wearing().record(5, gestures=gestures).save(tmp_path / "02-fit.npz")
        result = myoloop("demo", "--data", tmp_path, "--method", method)
        assert result.returncode == 0, result.stderr
        output = result.stdout
        before, _, after = re.findall(r"accuracy \w+: +([0-9.]+)%", output)
        assert words in output
        assert (before == after) == ("kept the old" in output or "too little" in output)


def test_bench_accuracy_scores_each_task(myoloop, monday, friday, tmp_path):
    (folder := tmp_path / "simulated/p0").mkdir(parents=True)
    monday.save(folder / "01-fit.npz")
    Recording(friday.record(2).signal).save(folder / "02-fit.npz")
    friday.record(1, seed=1).save(folder / "02-test.npz")
    result = myoloop("bench", "accuracy", "--data", tmp_path, "--csv", tmp_path / "tasks.csv")
    (task,) = csv.DictReader((tmp_path / "tasks.csv").read_text().splitlines())
    assert float(task["adapted"]) > float(task["unadapted"])
    assert abs(float(task["adapted_float"]) - float(task["adapted"])) < 2
    (printed,) = re.findall(r"Adapted, int8 +\| +([0-9.]+)", result.stdout)
    assert np.isclose(float(printed), float(task["adapted"]), atol=0.06)


def test_bench_conditions_and_ablation(myoloop, monday, tmp_path):
    (folder := tmp_path / "simulated/p0").mkdir(parents=True)
    monday.save(folder / "01-fit.npz")
    for day in (2, 3):
        later = Wearing(turn_degrees=45 * day, day=day)
        later.record(2, 2.0).save(folder / f"0{day}-fit.npz")
        later.record(1, 1.0, seed=1).save(folder / f"0{day}-test.npz")
    data = ("--data", tmp_path, "--jobs", 1)
    output = myoloop("bench", "accuracy", *data, "--conditions", "chain", "rest").stdout
    assert re.findall(r"Accepted +\| +(\d)", output) == ["2", "0"]
    assert "+0.0 to +0.0" in output.split("rest:")[1]
    whole, unplaced, *_ = re.findall(
        r"\| +([0-9.]+) / ", myoloop("bench", "ablation", *data).stdout
    )[::2]
    assert float(whole) > float(unplaced) + 20
    assert myoloop("bench", "adapting", folder, "--hours", 0.02).stdout.count("True") == 2
