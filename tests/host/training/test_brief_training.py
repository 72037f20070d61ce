from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import InputError, Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.labels import runs
from myoloop_host import Model, evaluate, retrain, train
from myoloop_host.model import ignored
from myoloop_host.model.brief import known_takes
from myoloop_host.training import brief


def hit_rate(model, takes):
    return evaluate(model, takes).metrics["hit_rate"]


def false_commands(model, signal):
    return evaluate(model, Recording(signal)).metrics["false_commands"]


def test_labels_may_cover_whole_takes_and_name_no_rest(flicks):
    takes = [Wearing().record_brief(5, 0, [name]) for name in ("flexion", "extension")]
    files = [Recording(one.signal, 0 * one.label, [one.gestures[one.label.max()]]) for one in takes]
    model = train(files, brief=True)
    assert model.gestures == ("flexion", "extension", "rest")
    assert model.history[0]["takes"] == 10
    assert hit_rate(model, Wearing().record_brief(3, 1, ["flexion", "extension"])) == 1


@pytest.mark.parametrize("wearing", [{}, {"channels": 1}, {"envelope": True}], ids=str)
def test_takes_without_a_gesture_are_refused(flicks, wearing):
    takes = flicks(**wearing)
    noise = np.random.default_rng(0).normal(100, 10, takes.signal.emg.shape).astype(np.int16)
    with pytest.raises(InputError, match=r"no brief gesture can be found in \d of the 8 takes"):
        train([replace(takes, signal=replace(takes.signal, emg=noise))], brief=True)


def test_what_else_the_command_refuses(refused, flicks, tmp_path):
    path, other, out = tmp_path / "takes.npz", tmp_path / "other.npz", ("-o", tmp_path / "out")
    flicks(2).save(path)
    assert "needs 3 takes or more" in refused("train", path, "--brief", *out)
    assert "own features" in refused("train", path, "--brief", "--features", "tsd", *out)
    for wearing, cause in (({"channels": 6}, "6 channels"), ({"rate_hz": 500}, "500 Hz")):
        Recording(Wearing(**wearing).go_about(4)).save(other)
        line = refused("train", path, "--ignore", other, *out)
        assert "the ignored signal" in line
        assert cause in line
    Wearing().record(6, 4.0, gestures=["rest", "flexion"]).save(path)
    held = Recording.load(path)
    replace(held, gestures=held.gestures[:2]).save(path)
    assert "without --brief" in refused("train", path, "--brief", *out)
    assert not out[1].exists()


def test_training_without_brief_points_to_it(myoloop, refused, flicks, tmp_path):
    path, takes = tmp_path / "takes.npz", flicks()
    takes.save(path)
    assert "--brief" in myoloop("train", path, "-o", tmp_path / "out").stderr
    for start, end, gesture in runs(takes.label):
        takes.label[start + 30 : end] *= gesture == 0
    takes.save(path)
    assert "give --brief" in refused("train", path, "-o", tmp_path / "out")


def test_a_long_calibration_is_cut_down_to_its_takes(flicks, monkeypatch):
    monkeypatch.setattr(brief, "CALIBRATION_MS", 60_000)
    takes = flicks(60)
    model = train([takes], brief=True)
    assert len(model.calibration.emg) < len(takes.signal.emg) * 0.7
    assert hit_rate(model, flicks(2, seed=1)) == 1


@pytest.mark.parametrize("options", [{"brief": True}, {}, {"features": "tsd", "network": "linear"}])
def test_what_is_ignored_gives_no_command(flicks, record, options, tmp_path):
    """The chore is a movement that is much like one of the gestures."""

    def chore(seed):
        if options.get("brief"):
            return Wearing(turn_degrees=14).record_brief(15, seed, ["flexion"]).signal
        return Wearing(turn_degrees=9).record(20, 1.5, seed, ["rest", "flexion"]).signal

    calibration = flicks() if options.get("brief") else record(4)
    train([calibration], ignore=[chore(1)], **options).save(tmp_path / "model")
    told, untold = Model.load(tmp_path / "model"), train([calibration], **options)
    assert false_commands(untold, chore(2)) >= 8
    assert false_commands(told, chore(2)) <= 2


@pytest.mark.parametrize("is_brief", [True, False])
def test_ignoring_a_gesture_earns_a_warning(flicks, record, caplog, is_brief):
    calibration = flicks() if is_brief else record(4)
    train([calibration], brief=is_brief, ignore=[Wearing().go_about(60)])
    assert not caplog.messages
    fists = (
        Wearing().record_brief(30, 1, ["fist"])
        if is_brief
        else Wearing().record(20, 1.5, 1, ["fist"])
    )
    train([calibration], brief=is_brief, ignore=[fists.signal])
    (message,) = caplog.messages
    assert "looks so like 'fist'" in message


def test_the_ignored_signal_is_bounded_and_drawn_from_all_of_it(record, monkeypatch):
    monkeypatch.setattr(ignored, "IGNORED_MS", 20_000)
    quiet = Wearing().go_about(40)
    model = train([record()], ignore=[quiet, replace(quiet, emg=20 * quiet.emg)])
    assert model.ignored_seconds == 20
    first, last = model.ignored[:, :8].reshape(2, -1).mean(axis=1)
    assert last - first > 2


@pytest.mark.parametrize("again", [False, True], ids=["train", "retrain"])
def test_more_than_ten_minutes_of_takes_keep_their_contours(again):
    """Cut down as held gestures are, only their peaks would be left to say what a gesture is."""
    wearing = Wearing(channels=4, rate_hz=20, envelope=True)
    few, many = train([wearing.record_brief(10)], brief=True), wearing.record_brief(80, seed=1)
    model = retrain(few, [many]) if again else train([many], brief=True)
    expected, found = (known_takes(one).templates.means for one in (few, model))
    assert np.abs(found - expected).mean() < 0.15
