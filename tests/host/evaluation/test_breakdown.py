import json
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Recording
from myoloop_host import evaluate, export, train


@pytest.fixture(scope="module")
def model(record):
    return train([record()])


def test_accuracy_by_an_array_in_the_users_own_file(myoloop, refused, model, record, tmp_path):
    test = record(4, seed=1)
    angle = np.where(np.arange(len(test.label)) < len(test.label) / 2, 0, 45)
    emg = np.where(angle[:, None] > 0, np.roll(test.signal.emg, 4, axis=1), test.signal.emg)
    arrays = {"emg": emg, "rate_hz": 200, "label": test.label, "gestures": test.gestures}
    np.savez(path := tmp_path / "own.npz", **arrays, angle=angle, notes=np.array([{}]))
    export(model, bundle := tmp_path / "bundle")
    page = tmp_path / "page.html"
    result = myoloop("evaluate", bundle, path, "--by", "angle", "--json", "--report", page)
    level, raised = json.loads(result.stdout)["by"]["angle"]
    assert (level["low"], raised["high"]) == (0, 45)
    assert level["accuracy"] > 0.9 > 0.6 > raised["accuracy"]
    assert "By angle" in page.read_text()
    assert (
        "\n45  " in myoloop("evaluate", bundle, path, "--by", "angle", "--by", "intensity").stdout
    )
    assert "it has intensity, angle" in refused("evaluate", bundle, path, "--by", "notes")
    myoloop("convert", path, "-o", tmp_path / "copy.npz")
    assert np.array_equal(Recording.load(tmp_path / "copy.npz").values["angle"], angle)


def test_weak_gestures_fare_worse_and_rest_is_left_out(model, record):
    test = record(4, seed=1)
    fading = np.geomspace(1, 0.03, len(test.label))[:, None]
    faded = replace(test, signal=replace(test.signal, emg=np.rint(test.signal.emg * fading)))
    metrics = evaluate(model, faded, by=["intensity"]).metrics
    rows = metrics["by"]["intensity"]
    assert rows[0]["accuracy"] < 0.5 < 0.9 < rows[-1]["accuracy"]
    assert rows[0]["high"] < 0.1 < 0.5 < rows[-1]["high"] < 1.5
    resting = metrics["per_gesture"]["rest"]["windows"]
    assert sum(row["windows"] for row in rows) == metrics["windows"] - resting


@pytest.mark.parametrize(("name", "cut"), [("emg", 0), ("a/b", 0), ("angle", 1)])
def test_values_need_a_plain_name_and_every_sample(record, name, cut):
    one = record()
    with pytest.raises(ValueError, match="one number a sample"):
        replace(one, values={name: one.label[cut:]})


def test_accuracy_by_a_column_of_the_users_table(myoloop, refused, model, record, tmp_path):
    test = record(4, seed=1)
    angle = (33.75 + 46.25 * np.sin(np.arange(len(test.label)) / 150)).round(2)
    emg = np.where(angle[:, None] > 65, np.roll(test.signal.emg, 4, axis=1), test.signal.emg)
    rows = zip(emg.tolist(), angle, test.label, strict=True)
    lines = [f"{','.join(map(str, row))},{a},{test.gestures[n]}" for row, a, n in rows]
    header = ",".join([*(f"emg{n}" for n in range(8)), "Angle", "label"])
    (path := tmp_path / "own.csv").write_text("\n".join([header, *lines]))
    model.save(tmp_path / "model")
    arguments = ("evaluate", tmp_path / "model", path, "--rate", 200, "--by")
    low, *_, high = json.loads(myoloop(*arguments, "angle", "--json").stdout)["by"]["angle"]
    assert (low["low"], high["high"]) == pytest.approx((-12.5, 80), abs=0.5)
    assert low["accuracy"] > 0.9 > 0.6 > high["accuracy"]
    assert "no column 'height'" in refused(*arguments, "height")
    assert "not one column" in refused(*arguments, "1-2")
