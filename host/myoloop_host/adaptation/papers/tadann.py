"""TADANN (Côté-Allard et al., 2021, section IV): ADANN on the earlier wearings, then transfer."""

from collections.abc import Sequence
from copy import deepcopy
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

    Of the pre-trained blocks only the batch norm learns. They feed each other as they did in
    pre-training: the sums would mean nothing to their frozen weights.
    """

    def __init__(self, shape: tuple[int, ...], chosen: Architecture, trained: TorchNetwork) -> None:
        shapes = chosen.weight_shapes(shape, trained.head.out_features)
        super().__init__(shape, shapes, chosen.dropout, chosen.dilations)
        self.trained = trained
        self.coefficients = nn.Parameter(torch.ones(len(self.blocks)))
        for block in trained.blocks:
            block.weights.requires_grad_(False)

    def hidden(self, values: Tensor) -> Tensor:
        pretrained = values
        for new, old, coefficient in zip(
            self.blocks, self.trained.blocks, self._coefficients(), strict=True
        ):
            pretrained = old(pretrained)
            values = new(values) + coefficient * pretrained
        return values

    def to_layers(self) -> tuple[FloatLayer, ...]:
        """The same function as one plain network of twice the width.

        Each pair of blocks stands side by side, and their sum moves into the next layer's weights.
        """
        *new, head = super().to_layers()
        old, coefficients = self.trained.to_layers()[:-1], self._coefficients().tolist()
        layers = [_side_by_side(new[0], old[0])]
        for n in range(1, len(new)):
            depth = len(new[n - 1].weights)
            summing = _from_both(new[n].weights, depth, new=1, old=coefficients[n - 1])
            alone = _from_both(old[n].weights, depth, new=0, old=1)
            layers.append(
                _side_by_side(replace(new[n], weights=summing), replace(old[n], weights=alone))
            )
        summing = _from_both(head.weights, len(new[-1].weights), new=1, old=coefficients[-1])
        return (*layers, replace(head, weights=summing))

    def _coefficients(self) -> Tensor:
        self.coefficients.data.clamp_(0, _MAX_COEFFICIENT)
        return self.coefficients


def _side_by_side(a: FloatLayer, b: FloatLayer) -> FloatLayer:
    return replace(
        a,
        weights=np.concatenate([a.weights, b.weights]),
        bias=np.concatenate([a.bias, b.bias]),
        norm=np.concatenate([a.norm, b.norm], axis=1),
    )


def _from_both(weights: Array, depth: int, new: float, old: float) -> Array:
    """Weights on `new * a + old * b`, as weights on `a` and `b` side by side."""
    by_map = weights.reshape(-1, depth)
    return np.hstack([new * by_map, old * by_map]).reshape(*weights.shape[:-1], -1)


def pretrain(model: Model, seed: int, budget: TrainingBudget) -> TorchNetwork:
    """A new network, trained by ADANN on every labelled wearing that the model keeps."""
    network, chosen = model.network, architecture(model.architecture)
    earlier = [one.examples(model.settings) for one in (*model.earlier, model.calibration)]
    pools = [
        Pool(network.standardiser(one.features_q16), one.labels, batch=chosen.batch)
        for one in earlier
    ]
    with seeded(seed):
        shapes = chosen.weight_shapes(network.input_shape, len(model.gestures))
        trained = TorchNetwork(network.input_shape, shapes, chosen.dropout, chosen.dilations)
        loss = AdannLoss(trained, DomainHead(trained), pools)
        trainer = Trainer(trained, chosen.learning_rate, [loss.domain_head], budget=budget)
        trainer.run("ADANN", loss, sum(one.batches for one in pools), _ADANN_EPOCHS)
    return trained


def calibrate(
    model: Model, trained: TorchNetwork, wearing: StoredSignal, seed: int, budget: TrainingBudget
) -> tuple[Model, dict[str, float]]:
    """Train a second network on the new wearing, beside a copy of the one from `pretrain`."""
    network, chosen = model.network, architecture(model.architecture)
    features_q16, split = split_windows(model.settings, wearing, seed)
    # With the seed of `pretrain`, both networks would start from the same weights.
    with seeded(seed + 1):
        combined = Transfer(network.input_shape, chosen, deepcopy(trained))
        facts = fit_torch_network(
            combined, chosen, network.standardiser(features_q16), wearing.labels, split, budget
        )
    fused = replace(model, network=replace(network, layers=combined.to_layers()))
    return fused, {**facts, "earlier_wearings": len(model.earlier) + 1}


def retrain(
    model: Model, wearing: StoredSignal, seed: int, budget: TrainingBudget
) -> tuple[Model, dict[str, float]]:
    model = with_hidden_layers(model, seed, budget)
    return calibrate(model, pretrain(model, seed, budget), wearing, seed, budget)
