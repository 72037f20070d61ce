"""Fits a new network to labelled windows by gradient descent."""

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer
from myoloop_host.model.architectures import Architecture
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import Pool, Trainer, adopt_statistics, seeded, supervised_loss
from myoloop_host.training.torch_network import TorchNetwork

_FINISHING_EPOCHS = 9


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
    training, validation, everything = (
        Pool(inputs, labels, rows, architecture.batch)
        for rows in (*split, np.flatnonzero(labels != UNLABELLED))
    )
    trainer = Trainer(network, architecture.learning_rate, budget=budget)
    facts = trainer.fit(
        "training", supervised_loss(network, training), training.batches, validation
    )
    loss = supervised_loss(network, everything)
    trainer.run("finishing", loss, everything.batches, _FINISHING_EPOCHS)
    adopt_statistics(network, everything)
    return facts
