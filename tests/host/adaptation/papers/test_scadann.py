from dataclasses import replace

import numpy as np
import pytest
import torch

from myoloop_edge import Recording, Signal
from myoloop_edge.inference.frontend import extract
from myoloop_host import Model, adapt, train
from myoloop_host.adaptation.papers.dann import DomainHead
from myoloop_host.evaluation.evaluate import evaluate_loaded
from myoloop_host.model.exporting import make_bundle
from myoloop_host.model.stored_signal import WEARINGS
from myoloop_host.training.torch_network import TorchNetwork


@pytest.fixture(scope="module")
def adapted(adapted_file):
    return Model.load(adapted_file)


@pytest.fixture(scope="module")
def adapted_file(trained, stored, tmp_path_factory):
    path = tmp_path_factory.mktemp("adapted") / "friday.model"
    adapt(trained(), [Signal.load(stored / "friday.npz")], method="scadann").model.save(path)
    return path


def accuracy(model, recording):
    return evaluate_loaded(model, recording).metrics["balanced_accuracy"]


def test_the_domain_gradient_is_reversed_below_the_head():
    torch.manual_seed(0)
    head = DomainHead(TorchNetwork((4,), [(3, 4), (2, 3)], 0))
    source, target = (torch.randn(50, 3, requires_grad=True) for _ in range(2))
    before = head(source, target)
    before.backward()
    with torch.no_grad():
        assert head(source - source.grad, target - target.grad) > before
        head.linear.weight -= 0.1 * head.linear.weight.grad
        assert head(source, target) < before


def test_a_turned_band_is_read_better(trained, adapted, friday):
    test = friday.record(2, seed=1)
    assert accuracy(adapted, test) > accuracy(trained(), test) + 0.03


def test_replay_holds_pseudo_labels_that_beat_the_old_model(trained, adapted, stored):
    old = evaluate_loaded(trained(), Recording.load(stored / "friday.npz"))
    truth = old.truth
    (wearing,) = adapted.wearings
    kept = (truth >= 0) & (wearing.labels >= 0)
    assert kept.mean() > 0.7
    assert np.mean(wearing.labels[kept] == truth[kept]) > np.mean(old.top[kept] == truth[kept])


def test_it_ends_with_the_targets_batch_statistics(adapted, stored):
    features_q16 = extract(adapted.settings, Signal.load(stored / "friday.npz").emg).features_q16
    first = adapted.network.layers[0]
    linear = adapted.network.standardiser(features_q16) @ first.weights.T
    assert np.allclose(first.norm[2], linear.mean(axis=0), atol=1e-3)
    assert np.allclose(first.norm[3], linear.var(axis=0), rtol=0.01)


def test_labels_in_the_file_change_nothing(myoloop, adapted_file, stored, tmp_path):
    recording = Recording.load(stored / "friday.npz")
    replace(recording, label=recording.label[::-1]).save(tmp_path / "wrong.npz")
    arguments = (stored / "tsd.model", tmp_path / "wrong.npz", "-o", tmp_path / "model")
    assert myoloop("adapt", *arguments, "--method", "scadann").returncode == 0
    assert (tmp_path / "model").read_bytes() == adapted_file.read_bytes()


def test_labelled_signal_is_not_taken(trained, monday):
    with pytest.raises(TypeError, match="no labels"):
        adapt(trained(), [monday])


def test_earlier_wearings_are_replayed_and_bounded(adapted, friday, shorten_training):
    """Stored signal that calls every fist `open` must show in the next model."""
    (wearing,) = adapted.wearings
    fist, opened = map(adapted.gestures.index, ("fist", "open"))
    lie = replace(wearing, labels=np.where(wearing.labels == fist, opened, wearing.labels))
    signal = friday.record(1, seed=2).signal
    shorten_training(0.25)
    honest, misled = (
        adapt(replace(adapted, wearings=(one,) * WEARINGS), [signal], method="scadann").model
        for one in (wearing, lie)
    )
    assert len(misled.wearings) == WEARINGS
    assert np.array_equal(misled.wearings[-1].emg, signal.emg)
    test = friday.record(1, seed=3, gestures=["fist"])
    sure, unsure = (evaluate_loaded(model, test).confidence.mean() for model in (honest, misled))
    assert unsure < sure - 0.05


def test_the_convnet_adapts_and_exports(trained, friday, shorten_training):
    model, test = trained("spectrogram"), friday.record(2, seed=1)
    shorten_training(0.25)
    result = adapt(model, [friday.record(2).signal], method="scadann")
    assert accuracy(result.model, test) > accuracy(model, test)
    assert make_bundle(result.model).about["quantisation"]["same_top_gesture"] > 0.98


def test_a_real_wearing_is_read_better(shared):
    folder = shared / "data/month/s01"
    model = train([Recording.load(folder / "01-fit.npz")], features="tsd")
    result = adapt(model, [Signal.load(folder / "03-fit.npz")], method="scadann")
    test = Recording.load(folder / "03-test.npz")
    assert accuracy(result.model, test) > accuracy(model, test) + 0.03
