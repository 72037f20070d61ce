"""Virtual adversarial domain adaptation (Shu et al., 2018), as in Côté-Allard et al. (2020)."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import torch
from torch import Tensor
from torch.nn import functional

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.papers.dann import DannLoss, train_adversarially
from myoloop_host.adaptation.papers.domains import Domains, with_hidden_layers
from myoloop_host.model.model import Model
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import seeded
from myoloop_host.training.torch_network import TorchNetwork

_DOMAIN_WEIGHT, _SOURCE_VAT_WEIGHT, _TARGET_VAT_WEIGHT, _ENTROPY_WEIGHT = 0.01, 1.0, 0.01, 0.01
_RADIUS, _PROBE = 1.0, 0.1


def divergence(logits: Tensor, other: Tensor) -> Tensor:
    """The mean of KL(softmax(logits) || softmax(other))."""
    return functional.kl_div(
        other.log_softmax(1), logits.log_softmax(1), reduction="batchmean", log_target=True
    )


def virtual_adversarial_loss(network: TorchNetwork, inputs: Tensor) -> Tensor:
    """Equation 2, by one power iteration. Dropout is off, or it would drown the perturbation."""
    with _without_dropout(network):
        with torch.no_grad():
            logits = network(inputs)
        probe = (_PROBE * functional.normalize(torch.randn_like(inputs))).requires_grad_()
        (slope,) = torch.autograd.grad(divergence(logits, network(inputs + probe)), probe)
        return divergence(
            logits, network(inputs + _RADIUS * functional.normalize(slope, eps=1e-30))
        )


def cluster_loss(network: TorchNetwork, inputs: Tensor, logits: Tensor) -> Tensor:
    """How far the target breaks the cluster assumption: its terms of equations 3 and 4."""
    entropy = -(logits.softmax(1) * logits.log_softmax(1)).sum(1).mean()
    return (
        _TARGET_VAT_WEIGHT * virtual_adversarial_loss(network, inputs) + _ENTROPY_WEIGHT * entropy
    )


@contextmanager
def _without_dropout(network: TorchNetwork) -> Iterator[None]:
    for block in network.blocks:
        block.training = False  # Of the block alone: its batch norm keeps its mode.
    try:
        yield
    finally:
        for block in network.blocks:
            block.training = network.training


class VadaLoss(DannLoss):
    """Equation 3."""

    def __call__(self) -> Tensor:
        network, (source, labels), (target, _) = (
            self.network,
            self.source.draw(),
            self.target.draw(),
        )
        embedded = network.embed(source), network.embed(target)
        loss: Tensor = (
            functional.cross_entropy(network.head(embedded[0]), labels)
            + _DOMAIN_WEIGHT * self.domain_head(*embedded)
            + _SOURCE_VAT_WEIGHT * virtual_adversarial_loss(network, source)
            + cluster_loss(network, target, network.head(embedded[1]))
        )
        return loss


def train_vada(domains: Domains) -> TorchNetwork:
    return train_adversarially(domains, "VADA", VadaLoss).network


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    domains = Domains(with_hidden_layers(model, seed, budget), signals, budget)
    with seeded(seed):
        return domains.result(train_vada(domains), "aligned and smoothed the layers")
