"""Multiple votes (Zhai et al., 2017), as in Côté-Allard et al. (2020), section V.

The pseudo-labels of earlier wearings are trained on too: the paper's All-Session setting.
"""

from collections.abc import Sequence

from myoloop_edge.data.recording import Signal
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.papers.domains import Domains
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import CALIBRATION_MS
from myoloop_host.training.loop import (
    Trainer,
    adopt_statistics,
    open_network,
    seeded,
    supervised_loss,
)

_EPOCHS = 24


def recalibrate(model: Model, signals: Sequence[Signal], seed: int) -> Adaptation:
    domains = Domains(model, signals, apart=False)
    with seeded(seed):
        stack = open_network(model.network, domains.architecture)
        today = domains.wearing(domains.votes(stack)).bounded(model.settings, CALIBRATION_MS)
        everything = domains.source(*model.wearings, today)
        trainer = Trainer(stack, domains.architecture.learning_rate)
        trainer.run("MV", supervised_loss(stack, everything), everything.batches, _EPOCHS)
        adopt_statistics(stack, everything)
    return domains.result(stack, "retrained on the median votes")
