"""Multiple votes (Zhai et al., 2017), as in Côté-Allard et al. (2020), section V.

The pseudo-labels of earlier wearings are trained on too: the paper's All-Session setting.
"""

from collections.abc import Sequence

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.papers.domains import Domains, with_hidden_layers
from myoloop_host.model.architectures import LAPLACE
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import CALIBRATION_MS
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import (
    Trainer,
    adopt_statistics,
    open_network,
    seeded,
    supervised_loss,
)

_EPOCHS = 24


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    if model.architecture == LAPLACE:
        model = with_hidden_layers(model, seed, budget)
    domains = Domains(model, signals, budget, apart=False)
    with seeded(seed):
        network = open_network(model.network, domains.architecture)
        today = domains.wearing(domains.votes(network)).bounded(model.settings, CALIBRATION_MS)
        everything = domains.source(*model.wearings, today)
        trainer = Trainer(network, domains.architecture.learning_rate, budget=budget)
        trainer.run("MV", supervised_loss(network, everything), everything.batches, _EPOCHS)
        adopt_statistics(network, everything)
    return domains.result(network, "retrained on the median votes")
