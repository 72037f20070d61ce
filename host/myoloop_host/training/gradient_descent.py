"""Fits a new network to labelled windows by gradient descent."""

from math import ceil

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer
from myoloop_host.model.architectures import Architecture
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import Pool, Trainer, adopt_statistics, seeded, supervised_loss
from myoloop_host.training.torch_network import TorchNetwork

_FINISHING_EPOCHS = 9
# The shortest epoch of 8 steps then draws half of the windows, which overlap by more than half.
_SMALL_BATCHES_A_PASS = 16


def fit_layers(
    architecture: Architecture,
    shape: tuple[int, ...],
    inputs: Array,
    labels: Array,
    split: tuple[Array, Array],
    seed: int,
    budget: TrainingBudget,
) -> tuple[tuple[FloatLayer, ...], dict[str, float]]:
    with seeded(seed):
        shapes = architecture.weight_shapes(shape, int(labels.max()) + 1)
        network = TorchNetwork(shape, shapes, architecture.dropout, architecture.dilations)
        facts = fit_torch_network(network, architecture, inputs, labels, split, budget)
    return network.to_layers(), facts


def fit_torch_network(
    network: TorchNetwork,
    architecture: Architecture,
    inputs: Array,
    labels: Array,
    split: tuple[Array, Array],
    budget: TrainingBudget,
) -> dict[str, float]:
    """Train with early stopping on the held-out rows of `split`, then briefly on every row.

    A calibration has about three repetitions, so the held-out one is too much to go without.
    """
    batch = architecture.batch
    if architecture.least_batch:
        batch = min(max(len(split[0]) // _SMALL_BATCHES_A_PASS, architecture.least_batch), batch)
    training, validation, everything = (
        Pool(inputs, labels, rows, batch) for rows in (*split, np.flatnonzero(labels != UNLABELLED))
    )
    trainer = Trainer(network, architecture.learning_rate, budget=budget)
    # Smaller batches take no more steps than full ones would.
    steps, last_steps = (ceil(len(one) / architecture.batch) for one in (training, everything))
    facts = trainer.fit("training", supervised_loss(network, training), steps, validation)
    loss = supervised_loss(network, everything)
    trainer.run("finishing", loss, last_steps, _FINISHING_EPOCHS)
    adopt_statistics(network, everything)
    return facts
