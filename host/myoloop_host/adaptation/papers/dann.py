"""The domain-adversarial loss (Ganin et al., 2016), as in Côté-Allard et al. (2020), IV-A."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor, nn
from torch.nn import functional

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.papers.domains import Domains, with_hidden_layers
from myoloop_host.model.model import Model
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import Pool, Trainer, adopt_statistics, open_network, seeded
from myoloop_host.training.torch_network import TorchNetwork

DOMAIN_WEIGHT = 0.1
# There is nothing to stop early on: the target has no labels, and the model has already been
# trained on all of the source.
_EPOCHS = 12


def reversed_gradient(values: Tensor) -> Tensor:
    """The same values, with the opposite gradient."""
    return 2 * values.detach() - values


class DomainHead(nn.Module):
    """Tells source from target, behind a gradient reversal."""

    def __init__(self, network: TorchNetwork) -> None:
        super().__init__()
        self.linear = nn.Linear(network.head.in_features, 2)

    def forward(self, source: Tensor, target: Tensor) -> Tensor:
        """The domain loss: this head learns to lower it, and the layers before it to raise it."""
        losses = []
        for domain, embedded in enumerate((source, target)):
            logits = self.linear(reversed_gradient(embedded))
            losses.append(-functional.log_softmax(logits, dim=1)[:, domain].mean())
        return torch.stack(losses).mean()


@dataclass(frozen=True)
class DannLoss:
    """L_y + 0.1 L_d. Each domain's batch is normalised by its own statistics."""

    network: TorchNetwork
    domain_head: DomainHead
    source: Pool
    target: Pool
    pseudo_labelled: bool = False
    """Whether L_y is the mean of the source's and the target's, as in SCADANN's third step."""

    def __call__(self) -> Tensor:
        (source, labels), (target, pseudo_labels) = self.source.draw(), self.target.draw()
        source, target = self.network.embed(source), self.network.embed(target)
        gesture_loss = functional.cross_entropy(self.network.head(source), labels)
        if self.pseudo_labelled:
            target_loss = functional.cross_entropy(self.network.head(target), pseudo_labels)
            gesture_loss = (gesture_loss + target_loss) / 2
        domain_loss: Tensor = self.domain_head(source, target)
        return gesture_loss + DOMAIN_WEIGHT * domain_loss


def train_adversarially(
    domains: Domains, title: str, kind: type[DannLoss], epochs: int = _EPOCHS
) -> DannLoss:
    """The loss, with its network and domain head trained, and the target's statistics."""
    network = open_network(domains.model.network, domains.architecture)
    loss = kind(network, DomainHead(network), domains.source(), domains.target)
    trainer = Trainer(network, domains.annealed_rate, [loss.domain_head], budget=domains.budget)
    trainer.run(title, loss, domains.target.batches, epochs)
    adopt_statistics(network, domains.target)
    return loss


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    domains = Domains(with_hidden_layers(model, seed, budget), signals, budget)
    with seeded(seed):
        network = train_adversarially(domains, "DANN", DannLoss).network
    return domains.result(network, "aligned the layers")
