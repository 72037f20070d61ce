"""DIRT-T (Shu et al., 2018), as in Côté-Allard et al. (2020), IV-B: VADA, then the target alone."""

import copy
from collections.abc import Sequence

import torch
from torch import Tensor

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.papers.domains import Domains, with_hidden_layers
from myoloop_host.adaptation.papers.vada import cluster_loss, divergence, train_vada
from myoloop_host.model.model import Model
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import Pool, Trainer, adopt_statistics, seeded
from myoloop_host.training.torch_network import TorchNetwork

_TEACHER_WEIGHT = 0.01
_REFINEMENTS, _EPOCHS = 2, 3


class DirtLoss:
    """Equation 4. The teacher is the network as it is when this loss is made."""

    def __init__(self, network: TorchNetwork, target: Pool) -> None:
        self._network, self._target, self._teacher = network, target, copy.deepcopy(network).eval()

    def __call__(self) -> Tensor:
        inputs, _ = self._target.draw()
        with torch.no_grad():
            taught = self._teacher(inputs)
        logits = self._network(inputs)
        loss = _TEACHER_WEIGHT * divergence(taught, logits)
        return loss + cluster_loss(self._network, inputs, logits)


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    domains = Domains(with_hidden_layers(model, seed, budget), signals, budget)
    target = domains.target
    with seeded(seed):
        network = train_vada(domains)
        trainer = Trainer(network, domains.annealed_rate, budget=budget)
        for _ in range(_REFINEMENTS):
            trainer.run("DIRT-T", DirtLoss(network, target), target.batches, _EPOCHS)
            adopt_statistics(network, target)
    return domains.result(network, "refined the decision boundaries")
