"""Supervised recalibration: training goes on from the old weights, on the new wearing alone."""

from dataclasses import replace

from myoloop_host.model.architectures import LAPLACE, architecture
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.gradient_descent import fit_torch_network
from myoloop_host.training.loop import open_network, seeded
from myoloop_host.training.train import fit_network, split_windows


def retrain(
    model: Model, wearing: StoredSignal, seed: int, budget: TrainingBudget
) -> tuple[Model, dict[str, float]]:
    if model.architecture == LAPLACE:  # Its weights are statistics, which are simply taken anew.
        network, facts = fit_network(model.settings, LAPLACE, wearing, seed)
        return replace(model, network=network), facts
    network = model.network
    chosen = architecture(model.architecture)
    features_q16, split = split_windows(model.settings, wearing, seed)
    with seeded(seed):
        tuned = open_network(network, chosen)
        facts = fit_torch_network(
            tuned, chosen, network.standardiser(features_q16), wearing.labels, split, budget
        )
    return replace(model, network=replace(network, layers=tuned.to_layers())), facts
