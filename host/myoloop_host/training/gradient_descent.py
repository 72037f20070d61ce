"""Fits a new network to labelled windows by gradient descent."""

import numpy as np

from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer
from myoloop_host.model.architectures import Architecture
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
) -> tuple[tuple[FloatLayer, ...], dict[str, float]]:
    with seeded(seed):
        shapes = architecture.weight_shapes(shape, int(labels.max()) + 1)
        stack = TorchNetwork(shape, shapes, architecture.dropout, architecture.dilations)
        facts = fit_torch_network(stack, architecture, inputs, labels, split)
    return stack.to_layers(), facts


def fit_torch_network(
    stack: TorchNetwork,
    architecture: Architecture,
    inputs: Array,
    labels: Array,
    split: tuple[Array, Array],
) -> dict[str, float]:
    """Train with early stopping on the held-out rows of `split`, then briefly on every row.

    A calibration has about three repetitions, so the held-out one is too much to go without.
    """
    training, validation, everything = (
        Pool(inputs, labels, rows, architecture.batch)
        for rows in (*split, np.flatnonzero(labels != UNLABELLED))
    )
    trainer = Trainer(stack, architecture.learning_rate)
    facts = trainer.fit("training", supervised_loss(stack, training), training.batches, validation)
    loss = supervised_loss(stack, everything)
    trainer.run("finishing", loss, everything.batches, _FINISHING_EPOCHS)
    adopt_statistics(stack, everything)
    return facts
