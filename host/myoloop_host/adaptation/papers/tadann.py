"""TADANN (Côté-Allard et al., 2021, section IV): ADANN on the earlier wearings, then transfer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor, nn

from myoloop_edge.util.arrays import Array
from myoloop_export.network import FloatLayer
from myoloop_host.adaptation.papers.dann import DannLoss, DomainHead
from myoloop_host.adaptation.papers.domains import with_hidden_layers
from myoloop_host.model.architectures import Architecture, architecture
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.gradient_descent import fit_torch_network
from myoloop_host.training.loop import Pool, Trainer, seeded, supervised_loss
from myoloop_host.training.torch_network import TorchNetwork
from myoloop_host.training.train import split_windows

_ADANN_EPOCHS = 30
_MAX_COEFFICIENT = 2.0


@dataclass(frozen=True)
class AdannLoss:
    """DANN between two wearings drawn at random. Each is normalised by its own statistics."""

    network: TorchNetwork
    domain_head: DomainHead
    wearings: Sequence[Pool]

    def __call__(self) -> Tensor:
        if len(self.wearings) == 1:
            return supervised_loss(self.network, self.wearings[0])()
        source, target = (self.wearings[n] for n in torch.randperm(len(self.wearings))[:2])
        return DannLoss(self.network, self.domain_head, source, target)()


class Transfer(TorchNetwork):
    """A new network. To each block's output it adds a learnt multiple of a pre-trained block's.

    Of the pre-trained blocks only the batch norm learns.
    """

    def __init__(self, shape: tuple[int, ...], chosen: Architecture, trained: TorchNetwork) -> None:
        shapes = chosen.weight_shapes(shape, trained.head.out_features)
        super().__init__(shape, shapes, chosen.dropout, chosen.dilations)
        self.trained = trained
        self.coefficients = nn.Parameter(torch.ones(len(self.blocks)))
        for block in trained.blocks:
            block.weights.requires_grad_(False)

    def hidden(self, values: Tensor) -> Tensor:
        for new, old, coefficient in zip(
            self.blocks, self.trained.blocks, self._coefficients(), strict=True
        ):
            values = new(values) + coefficient * old(values)
        return values

    def to_layers(self) -> tuple[FloatLayer, ...]:
        """The same function as one plain network of twice the width.

        Each pair of blocks stands side by side, and their sum moves into the next layer's weights.
        """
        *new, head = super().to_layers()
        layers = [
            replace(
                a,
                weights=np.concatenate([a.weights, b.weights]),
                bias=np.concatenate([a.bias, b.bias]),
                norm=np.concatenate([a.norm, b.norm], axis=1),
            )
            for a, b in zip(new, self.trained.to_layers(), strict=False)
        ]
        layers.append(head)
        for n, coefficient in enumerate(self._coefficients().tolist(), 1):
            weights = _summing(layers[n].weights, len(new[n - 1].weights), coefficient)
            layers[n] = replace(layers[n], weights=weights)
        return tuple(layers)

    def _coefficients(self) -> Tensor:
        self.coefficients.data.clamp_(0, _MAX_COEFFICIENT)
        return self.coefficients


def _summing(weights: Array, depth: int, coefficient: float) -> Array:
    """Weights on `a + coefficient * b`, as weights on `a` and `b` side by side."""
    by_map = weights.reshape(-1, depth)
    return np.hstack([by_map, coefficient * by_map]).reshape(*weights.shape[:-1], -1)


def retrain(
    model: Model, wearing: StoredSignal, seed: int, budget: TrainingBudget
) -> tuple[Model, dict[str, float]]:
    model = with_hidden_layers(model, seed, budget)
    settings, network, chosen = model.settings, model.network, architecture(model.architecture)
    earlier = [one.examples(settings) for one in (*model.earlier, model.calibration)]
    pools = [
        Pool(network.standardiser(one.features_q16), one.labels, batch=chosen.batch)
        for one in earlier
    ]
    features_q16, split = split_windows(settings, wearing, seed)
    shape = network.input_shape
    with seeded(seed):
        shapes = chosen.weight_shapes(shape, len(model.gestures))
        trained = TorchNetwork(shape, shapes, chosen.dropout, chosen.dilations)
        loss = AdannLoss(trained, DomainHead(trained), pools)
        trainer = Trainer(trained, chosen.learning_rate, [loss.domain_head], budget=budget)
        trainer.run("ADANN", loss, sum(one.batches for one in pools), _ADANN_EPOCHS)
        combined = Transfer(shape, chosen, trained)
        facts = fit_torch_network(
            combined, chosen, network.standardiser(features_q16), wearing.labels, split, budget
        )
    fused = replace(model, network=replace(network, layers=combined.to_layers()))
    return fused, {**facts, "earlier_wearings": len(pools)}
