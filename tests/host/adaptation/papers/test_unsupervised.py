"""The methods that the SCADANN paper compares."""

from dataclasses import replace

import numpy as np
import pytest
import torch

from myoloop_edge import Signal
from myoloop_edge.inference.frontend import extract
from myoloop_host import Model, adapt, train
from myoloop_host.adaptation.adapt import adapt_within
from myoloop_host.adaptation.papers import dann, dirt_t, vada
from myoloop_host.adaptation.papers.domains import Domains, median_vote
from myoloop_host.model.exporting import make_bundle
from myoloop_host.training.budget import FULL_BUDGET, TrainingBudget
from myoloop_host.training.loop import Trainer, adopt_statistics, open_network, seeded

METHODS = ["dann", "vada", "dirt-t", "adabn", "mv"]


@pytest.fixture(scope="module")
def later(record):
    return record(turn_degrees=20, drift=0.3, day=1, gain=3)


@pytest.fixture
def domains(small, later):
    with seeded(0):
        yield Domains(small("dnn"), [later.signal], FULL_BUDGET)


def opened(domains):
    return open_network(domains.model.network, domains.architecture)


def entropy(network, inputs):
    return torch.distributions.Categorical(logits=network.eval()(inputs)).entropy().mean()


@pytest.mark.parametrize("network", ["dnn", "convnet"])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_runs_on_both_networks(
    myoloop, small, later, tmp_path, method, network, shorten_training
):
    small(network).save(path := tmp_path / "model")
    later.save(tmp_path / "later.npz")
    shorten_training(length=0.05)
    result = myoloop("adapt", path, tmp_path / "later.npz", "-o", path, "--method", method)
    assert result.returncode == 0
    model = Model.load(path)
    assert (model.architecture, model.history[-1]["method"]) == (network, method)
    assert not np.array_equal(model.network.layers[0].norm, small(network).network.layers[0].norm)
    assert make_bundle(model).about["quantisation"]["same_top_gesture"] > 0.9


def test_adabn_changes_only_statistics_and_so_undoes_a_gain(small, record, accuracy):
    before, louder = small("dnn"), record(gain=12, seed=1)
    after = adapt(before, [louder.signal], method="adabn").model
    for old, new in zip(before.network.layers[:-1], after.network.layers, strict=False):
        assert np.array_equal(old.weights, new.weights)
        assert np.array_equal(old.norm[:2], new.norm[:2])
    inputs = after.network.standardiser(extract(after.settings, louder.signal.emg).features_q16)
    first = after.network.layers[0]
    assert np.allclose(first.norm[2], (inputs @ first.weights.T).mean(axis=0), atol=1e-4)
    assert accuracy(after, louder) > accuracy(before, louder) + 0.1


def test_a_linear_model_is_given_layers_to_adapt(record, later):
    result = adapt_within(
        TrainingBudget(length=0.05), train([record()]), [later.signal], method="adabn"
    )
    assert result.model.architecture == "dnn"
    assert "dnn" in result.reason


def test_one_window_is_refused(small, later):
    with pytest.raises(ValueError, match="too short"):
        adapt(small("dnn"), [Signal(later.signal.emg[:40], 200)], method="adabn")


def test_dann_hides_the_domain_from_its_head(domains, monkeypatch):
    def domain_loss():
        loss = dann.train_adversarially(domains, "", dann.DannLoss)
        loss.network.train()
        return loss.domain_head(
            *(loss.network.embed(p.draw()[0]) for p in (loss.source, loss.target))
        )

    monkeypatch.setattr(dann, "DOMAIN_WEIGHT", 3.0)
    domains.budget = TrainingBudget(length=0.5)
    adversarial = domain_loss()
    monkeypatch.setattr(dann, "reversed_gradient", lambda values: values)
    assert adversarial > domain_loss() + 0.1


def test_the_virtual_adversary_beats_a_random_one(domains):
    network, (inputs, _) = opened(domains).eval(), domains.target.sample()
    random = inputs + torch.nn.functional.normalize(torch.randn_like(inputs))
    found = vada.virtual_adversarial_loss(network, inputs)
    assert found > 3 * vada.divergence(network(inputs), network(random))


def test_dropout_does_not_count_as_a_perturbation(domains, monkeypatch):
    monkeypatch.setattr(vada, "_RADIUS", 0.0)
    network = opened(domains).train()
    assert abs(vada.virtual_adversarial_loss(network, domains.target.draw()[0])) < 1e-6
    assert all(block.training for block in network.blocks)


def test_vada_smooths_the_network_more_than_dann(domains):
    domains.budget = TrainingBudget(length=0.3)
    networks = (
        vada.train_vada(domains),
        dann.train_adversarially(domains, "", dann.DannLoss).network,
    )
    inputs, _ = domains.source().sample()
    smooth, plain = (vada.virtual_adversarial_loss(one, inputs) for one in networks)
    assert smooth < plain


def test_dirt_t_lowers_the_targets_entropy_without_the_source(domains):
    network, (inputs, _) = opened(domains), domains.target.sample()
    adopt_statistics(network, domains.target)
    before = entropy(network, inputs)
    Trainer(network, 0.0025, budget=FULL_BUDGET).run(
        "", dirt_t.DirtLoss(network, domains.target), 1, 2
    )
    adopt_statistics(network, domains.target)
    assert entropy(network, inputs) < before


def test_the_median_vote_outlasts_confident_outliers():
    second = np.array([0.4] * 6 + [1.0] * 2 + [0.4] * 6 + [0.9] * 8)
    assert median_vote(np.column_stack([1 - second, second]), 2).tolist() == [0] * 14 + [1] * 8


def test_mv_learns_its_votes_and_those_of_earlier_wearings(small, record, later):
    first = small("dnn")
    swapped = np.where(first.calibration.labels < 0, -1, (first.calibration.labels + 1) % 4)
    misled = replace(first, wearings=(replace(first.calibration, labels=swapped),) * 4)
    features_q16 = first.calibration.examples(first.settings).features_q16
    models = [
        adapt_within(TrainingBudget(length=0.2), one, [later.signal], method="mv").model
        for one in (first, misled)
    ]
    plain, taught = (one.network.probabilities(features_q16).argmax(axis=1) for one in models)
    assert np.mean(plain == (swapped[swapped >= 0] - 1) % 4) > 0.9
    assert np.mean(taught == swapped[swapped >= 0]) > 0.7
