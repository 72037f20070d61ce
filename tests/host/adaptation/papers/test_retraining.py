"""The TCN, fine-tuning and TADANN."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from myoloop_edge import Pipeline, Recording
from myoloop_edge.inference.frontend import extract
from myoloop_export.parity import run_onnx
from myoloop_host import Model, evaluate, export, retrain, train
from myoloop_host.adaptation.papers.dann import DomainHead
from myoloop_host.adaptation.papers.tadann import AdannLoss, Transfer
from myoloop_host.adaptation.retrain import EARLIER_WEARINGS
from myoloop_host.model.architectures import architecture
from myoloop_host.model.exporting import make_bundle
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget, using_budget
from myoloop_host.training.loop import Pool, Trainer, open_network, seeded, supervised_loss


@pytest.fixture(scope="module")
def turned(record):
    return record(turn_degrees=100, day=1)


def windows(model, recording):
    features_q16 = extract(model.settings, recording.signal.emg).features_q16
    return features_q16, torch.from_numpy(model.network.standardiser(features_q16))


def test_the_tcn_has_the_papers_shape():
    shapes = architecture("tcn").weight_shapes((10, 150, 1), 11)
    assert shapes == [(16, 4, 10, 1), (32, 4, 10, 16), (64, 4, 10, 32), (11, 64)]


def test_the_tcn_is_causal_and_sees_64_samples(small):
    opened = open_network(small("tcn").network, architecture("tcn")).eval()
    inputs = torch.randn(1, 8, 150, 1, requires_grad=True)
    opened.hidden(inputs)[:, :, 100].sum().backward()
    assert inputs.grad.abs().sum((0, 1, 3)).nonzero().flatten().tolist() == [*range(37, 101)]


@pytest.mark.parametrize("network", ["dnn", "convnet", "tcn"])
def test_transfer_freezes_the_old_weights_and_folds_into_a_plain_network(small, turned, network):
    model, chosen = small(network), architecture(network)
    features_q16, inputs = windows(model, turned)
    with seeded(0):
        opened = Transfer(model.network.input_shape, chosen, open_network(model.network, chosen))
        pool = Pool(inputs.numpy(), np.arange(len(inputs)) % 4, batch=8)
        Trainer(opened, 0.01, budget=FULL_BUDGET).run("", supervised_loss(opened, pool), 1, 1)
    for before, after in zip(model.network.layers[:-1], opened.trained.to_layers(), strict=False):
        assert np.array_equal(before.weights, after.weights)
        assert not np.array_equal(before.norm[:2], after.norm[:2])
    assert not torch.any(opened.coefficients == 1)
    opened.coefficients.data[:3] = torch.tensor([0.3, 7.0, -1.0])
    folded = replace(model.network, layers=opened.to_layers())
    assert opened.coefficients[:3].tolist() == pytest.approx([0.3, 2, 0])
    expected = opened(inputs).softmax(1).detach()
    assert np.allclose(folded.probabilities(features_q16), expected, atol=1e-4)


def test_the_pretrained_blocks_see_nothing_of_the_new_ones(small, turned):
    model, chosen, seen = small("dnn"), architecture("dnn"), []
    trained, (_, inputs) = open_network(model.network, chosen), windows(model, turned)
    combined = Transfer(model.network.input_shape, chosen, trained).eval()
    trained.blocks[-1].register_forward_hook(lambda _, __, outputs: seen.append(outputs))
    trained(inputs), combined(inputs)
    assert torch.equal(*seen)


def test_adann_pairs_different_wearings_and_never_mixes_them(small):
    opened, seen = open_network(small("dnn").network, architecture("dnn")), []
    opened.body.register_forward_pre_hook(lambda _, inputs: seen.append(inputs[0].unique().item()))
    pools = [Pool(np.full((4, 56), n, np.float32), np.arange(4)) for n in range(3)]
    with seeded(0):
        loss = AdannLoss(opened, DomainHead(opened), pools)
        for _ in range(40):
            loss()
    pairs = set(zip(seen[::2], seen[1::2], strict=True))
    assert pairs == {(a, b) for a in range(3) for b in range(3) if a != b}


@pytest.mark.parametrize("method", ["fine-tune", "tadann"])
def test_a_turned_band_is_learnt(
    myoloop, small, record, turned, accuracy, tmp_path, method, shorten_training
):
    small("dnn").save(path := tmp_path / "model")
    turned.save(tmp_path / "new.npz")
    shorten_training(length=0.1)
    result = myoloop("retrain", path, tmp_path / "new.npz", "-o", path, "--method", method)
    assert "held-out" in result.stdout
    model, test = Model.load(path), record(turn_degrees=100, day=1, seed=1)
    assert accuracy(model, test) > 0.9 > 0.7 > accuracy(small("dnn"), test)
    assert np.array_equal(model.calibration.emg, turned.signal.emg)
    assert np.array_equal(model.earlier[0].emg, small("dnn").calibration.emg)


def test_fine_tuning_starts_from_the_old_weights(small, turned):
    with using_budget(TrainingBudget(length=0.02)):
        tuned = retrain(small("dnn"), [turned], seed=5)
    old, new = (one.network.layers[1].weights.ravel() for one in (small("dnn"), tuned))
    assert 0.8 < np.corrcoef(old, new)[0, 1] < 1


def test_earlier_wearings_are_bounded(record, turned):
    model = train([record()])
    for _ in range(EARLIER_WEARINGS + 2):
        with using_budget(TrainingBudget(length=0.01)):
            model = retrain(model, [turned])
    assert len(model.earlier) == EARLIER_WEARINGS


def test_a_tadann_tcn_runs_in_int8_on_both_runtimes(small, record, turned, tmp_path):
    with using_budget(TrainingBudget(length=0.05)):
        retrain(small("tcn"), [turned], method="tadann").save(tmp_path / "model")
    export(Model.load(tmp_path / "model"), tmp_path / "bundle")
    test = record(1, 0.5, turn_degrees=100, day=1)
    expected = [test.gestures[n] for n in evaluate(tmp_path / "model", test).top]
    for runtime in ("core", "litert"):
        decisions = Pipeline.load(tmp_path / "bundle", runtime=runtime).push(test.signal.emg)
        assert np.mean([one.top_gesture for one in decisions] == np.array(expected)) > 0.9


def test_what_cannot_be_retrained_on(refused, small, turned, tmp_path):
    small("dnn").save(path := tmp_path / "model")
    for recording, message in [
        (Recording(turned.signal), "no labels"),
        (replace(turned, label=turned.label.clip(max=2)), "'fist' has no examples"),
    ]:
        recording.save(tmp_path / "new.npz")
        assert message in refused("retrain", path, tmp_path / "new.npz", "-o", tmp_path / "out")
    line = refused("train", tmp_path / "new.npz", "-o", tmp_path / "out", "--network", "tcn")
    assert "raw features" in line
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("target", ["qemu", "micropython"])
def test_a_tcn_is_exact_on_the_boards(
    myoloop, cortex_m, micropython, small, record, tmp_path, target
):
    export(small("tcn"), tmp_path / "bundle")
    record(1, 0.25).save(tmp_path / "worn.npz")
    result = myoloop("hil", tmp_path / "bundle", tmp_path / "worn.npz", "--target", target)
    assert "17 windows are bit-identical in features, logits, decisions" in result.stdout


def test_a_tcns_onnx_does_not_drift_from_the_device(small, record):
    model = small("tcn")
    bundle = make_bundle(model)
    inputs = bundle.scaling(extract(model.settings, record(1, 0.5).signal.emg).features_q16)
    assert np.mean(run_onnx(bundle.onnx, bundle.graph, inputs) == bundle.graph.run(inputs)) > 0.9
