from math import prod

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from myoloop_edge import Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.frontend import extract
from myoloop_edge.inference.labels import runs, window_labels
from myoloop_host import Model, evaluate, train
from myoloop_host.model.architectures import ARCHITECTURES
from myoloop_host.model.feature_design import design_features
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.loop import device, open_network
from myoloop_host.training.validation import hold_out

SETTINGS = design_features("tsd", Signal(np.zeros((1, 1)), 200))
holds = st.lists(st.tuples(st.integers(0, 3), st.integers(1, 400)), min_size=1, max_size=20)


def stream(holds):
    return np.repeat(*zip(*holds, strict=True))


def test_the_networks_have_the_papers_shapes():
    assert ARCHITECTURES["dnn"].weight_shapes((385,), 11) == [
        (200, 385), (200, 200), (200, 200), (11, 200),
    ]  # fmt: skip
    shapes = ARCHITECTURES["convnet"].weight_shapes((10, 24, 4), 11)
    assert [shape[:3] for shape in shapes[:4]] == [(16, 4, 7), (32, 3, 7), (64, 3, 7), (128, 3, 6)]
    assert sum(map(prod, shapes)) == pytest.approx(206_000, rel=0.01)


@given(channels=st.integers(1, 256), bins=st.integers(2, 24))
def test_the_convnet_fits_any_armband(channels, bins):
    *_, (_, inputs) = ARCHITECTURES["convnet"].weight_shapes((channels, bins, 4), 5)
    assert inputs == 128 * max(1, channels - 9)


@given(holds)
def test_a_window_has_a_label_only_if_all_its_samples_do(holds):
    label = stream(holds)
    windows = [set(label[at : at + 40]) for at in range(0, len(label) - 39, 10)]
    expected = [one.pop() if len(one) == 1 else -1 for one in windows]
    assert window_labels(SETTINGS, label).tolist() == expected


@given(holds, st.integers(0, 99))
def test_validation_shares_no_sample_and_no_repetition_with_training(holds, seed):
    labels = window_labels(SETTINGS, stream([*holds, (4, 400)]))
    training, validation = hold_out(labels, 3, np.random.default_rng(seed))
    assert np.abs(training[:, None] - validation).min() > 3
    assert set(labels[training]) == set(labels) - {-1}
    for start, end, label in runs(labels):
        repetitions = sum(other == label for _, _, other in runs(labels))
        if repetitions > 1:
            assert len(set(np.isin(np.arange(start, end), validation))) == 1


@pytest.mark.parametrize("features", ["tsd", "spectrogram"])
def test_both_networks_learn_and_torch_equals_the_stored_network(trained, features):
    model, test = trained(features), Wearing().record(1, seed=5)
    assert evaluate(model, test).metrics["balanced_accuracy"] > 0.9
    features_q16 = extract(model.settings, test.signal.emg).features_q16
    network = open_network(model.network, ARCHITECTURES[model.architecture]).cpu().eval()
    expected = network(torch.from_numpy(model.network.standardiser(features_q16))).softmax(1)
    assert np.allclose(model.network.probabilities(features_q16), expected.detach(), atol=1e-4)


def test_the_seed_decides_the_model(myoloop, monday, stored, tmp_path, shorten_training):
    shorten_training(0.05)
    train([monday], features="tsd").save(tmp_path / "expected")
    before = torch.random.get_rng_state()
    for seed in (0, 1):
        output = ("-o", tmp_path / str(seed), "--features", "tsd", "--seed", seed)
        assert myoloop("train", stored / "monday.npz", *output).returncode == 0
    assert (tmp_path / "0").read_bytes() == (tmp_path / "expected").read_bytes()
    first, second = (Model.load(tmp_path / name).network.layers[0].weights for name in "01")
    assert not np.array_equal(first, second)
    assert torch.equal(torch.random.get_rng_state(), before)


def test_recordings_are_matched_by_gesture_name(monday):
    other = Wearing().record(1, 2.0, seed=1)
    reordered = Recording(
        other.signal, 6 - other.label, [name.title() for name in other.gestures[::-1]]
    )
    model = train([monday, reordered], notch_hz=50)
    assert evaluate(model, reordered).metrics == evaluate(model, other).metrics
    assert evaluate(model, other).metrics["accuracy"] > 0.9
    assert len(model.settings.sections_q28) == 5


def test_a_gpu_is_chosen_when_there_is_one(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    assert device().type == "cuda"


def test_bounded_replay_keeps_rare_gestures_and_true_labels():
    label = stream([(0, 60_000), (1, 500), (0, 60_000), (2, 30_000)])
    stored = StoredSignal(label[:, None].astype(np.int16), window_labels(SETTINGS, label))
    bounded = stored.bounded(SETTINGS, 30_000)
    assert 27 * 200 < len(bounded.emg) <= 30 * 200
    used = bounded.labels >= 0
    assert np.array_equal(window_labels(SETTINGS, bounded.emg[:, 0])[used], bounded.labels[used])
    rest, rare, other = np.bincount(bounded.labels[used])
    assert rare == 47
    assert abs(rest - other) < 20
    assert bounded.bounded(SETTINGS, 30_000).labels is bounded.labels
