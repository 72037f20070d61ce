"""Adaptive batch normalisation (Li et al., 2016), as in Côté-Allard et al. (2020), V-C."""

from collections.abc import Sequence

from myoloop_edge.recording import Signal
from myoloop_host.adaptation import Adaptation
from myoloop_host.methods.domains import Domains, with_hidden_layers
from myoloop_host.model import Model
from myoloop_host.trainer import adopt_statistics, open_stack, seeded


def recalibrate(model: Model, signals: Sequence[Signal], seed: int) -> Adaptation:
    domains = Domains(with_hidden_layers(model, seed), signals)
    with seeded(seed):
        stack = open_stack(domains.model.network, domains.architecture)
    adopt_statistics(stack, domains.target)
    return domains.result(stack, "replaced the batch norm statistics")
