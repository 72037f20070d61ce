"""Adaptive batch normalisation (Li et al., 2016), as in Côté-Allard et al. (2020), V-C."""

from collections.abc import Sequence

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.papers.domains import Domains, with_hidden_layers
from myoloop_host.model.model import Model
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import adopt_statistics, open_network, seeded


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    domains = Domains(with_hidden_layers(model, seed, budget), signals, budget)
    with seeded(seed):
        network = open_network(domains.model.network, domains.architecture)
    adopt_statistics(network, domains.target)
    return domains.result(network, "replaced the batch norm statistics")
