"""Supervised recalibration: training goes on from the old weights, on the new wearing alone."""

from dataclasses import replace

from myoloop_host.architectures import architecture
from myoloop_host.fitting import fit_stack
from myoloop_host.model import Model
from myoloop_host.replay import Replay
from myoloop_host.trainer import open_stack, seeded
from myoloop_host.training import split_windows


def retrain(model: Model, wearing: Replay, seed: int) -> tuple[Model, dict[str, float]]:
    network = model.network
    chosen = architecture(model.architecture)
    features_q16, split = split_windows(model.settings, wearing, seed)
    with seeded(seed):
        stack = open_stack(network, chosen)
        facts = fit_stack(stack, chosen, network.standardiser(features_q16), wearing.labels, split)
    return replace(model, network=replace(network, layers=stack.to_layers())), facts
