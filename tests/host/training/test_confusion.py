"""`train`, `inspect` and `export` name the gestures that cannot be told apart."""

from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import CheckError, Recording
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.labels import runs
from myoloop_host import export, retrain, train
from myoloop_host.training.validation import folds


def with_twin(recording, name):
    """Every other repetition of a gesture gets the name `twin`."""
    label, gesture = recording.label.copy(), recording.gestures.index(name)
    for start, end, _ in [run for run in runs(label) if run[2] == gesture][::2]:
        label[start:end] = len(recording.gestures)
    return Recording(recording.signal, label, (*recording.gestures, "twin"))


def pairs(model):
    return [pair["gestures"] for pair in model.history[-1].get("confused", [])]


@pytest.fixture(scope="module")
def twins():
    return with_twin(Wearing().record(8, 1.5), "fist")


@pytest.fixture(scope="module")
def noise(monday):
    emg = np.random.default_rng(0).normal(0, 50, monday.signal.emg.shape).astype(np.int16)
    return replace(monday, signal=replace(monday.signal, emg=emg))


@pytest.mark.parametrize("network", ["linear", "dnn"])
def test_only_the_twins_are_named(twins, network, caplog, shorten_training):
    assert pairs(train([twins], network=network)) == [["fist", "twin"]]
    assert "cannot be told apart" in caplog.text
    assert "'fist' and 'twin'" in caplog.text


def test_twins_in_an_envelope_and_after_retraining():
    recording = Wearing(channels=4, rate_hz=10, envelope=True).record(8)
    model = train([with_twin(recording, "flexion")])
    assert pairs(model) == [["flexion", "twin"]]
    retrained = retrain(model, [with_twin(recording, "fist")])
    assert "'fist' and 'twin'" in retrained.confusion()
    assert "flexion" not in retrained.confusion()


def test_every_command_says_so(twins, myoloop, tmp_path):
    twins.save(tmp_path / "a.npz")
    model, bundle = tmp_path / "a.model", tmp_path / "a.bundle"
    assert "'fist' and 'twin'" in myoloop("train", tmp_path / "a.npz", "-o", model).stderr
    assert "'fist' and 'twin'" in myoloop("export", model, "-o", bundle).stderr
    for path in (model, bundle):
        assert "'fist' and 'twin'" in myoloop("inspect", path).stdout


def test_export_names_the_true_cause(noise, tmp_path, monkeypatch):
    model = train([noise])
    assert len(pairs(model)) >= 19
    monkeypatch.setattr("myoloop_export.parity.MAX_PROBABILITY_SHIFT", 0)
    with pytest.raises(CheckError, match="because these gestures cannot be told apart"):
        export(model, tmp_path / "a.bundle")


def test_a_network_that_learnt_nothing_is_blamed_itself(monday, caplog, monkeypatch):
    fitted = train([monday], features="moments").network
    facts = {"held_out_accuracy": 0.15}
    monkeypatch.setattr("myoloop_host.training.train.fit_network", lambda *_: (fitted, facts))
    assert pairs(train([monday], network="dnn")) == []
    assert "the dnn network cannot tell the gestures apart" in caplog.text


@pytest.mark.parametrize("name", ["shift/s00/01", "redon/s00/01", "3dc/s01/01", "clinic/s01/01"])
def test_ordinary_calibrations_pass_without_a_word(shared, name, caplog):
    assert train([Recording.load(shared / "data" / f"{name}-fit.npz")]).confusion() is None
    assert not caplog.text


@pytest.mark.parametrize("junk", [3, "x", [[]], [{"gestures": ["a"]}], [{"accuracy": None}]])
def test_a_strange_history_is_no_error(trained, junk):
    model = replace(trained("moments"), history=({"step": "train", "confused": junk},))
    assert model.confusion() is None


def test_folds_hold_out_every_window_once_and_share_no_sample():
    labels = np.repeat([0, -1, 1, -1, 0, -1, 2, -1, 0], [20, 3, 40, 3, 20, 3, 40, 3, 20])
    splits = folds(labels, overlap=3)
    held = np.sort(np.concatenate([validation for _, validation in splits]))
    assert np.array_equal(held, np.flatnonzero(labels >= 0))
    for training, validation in splits:
        assert np.abs(training[:, None] - validation).min() > 3
