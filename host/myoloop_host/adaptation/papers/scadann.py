"""SCADANN (Côté-Allard et al., 2020, section V): DANN, pseudo-labels, then DANN with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.util.errors import InputError
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.adaptation.papers.dann import DannLoss, train_adversarially
from myoloop_host.adaptation.papers.domains import Domains, with_hidden_layers
from myoloop_host.adaptation.papers.stability import STABLE_MS, Heuristic
from myoloop_host.model.model import Model
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import Trainer, adopt_statistics, seeded
from myoloop_host.training.validation import hold_out

# The first step is brief, because fitting the source any closer makes the pseudo-labels worse.
_DANN_EPOCHS = 2
_FINISHING_EPOCHS = 3


def recalibrate(
    model: Model, signals: Sequence[Signal], seed: int, budget: TrainingBudget
) -> Adaptation:
    settings = model.settings
    heuristic = Heuristic.for_model(settings, len(model.gestures))
    if max(settings.count_windows(len(one.emg)) for one in signals) < heuristic.unstable_len:
        raise InputError(
            f"the signal is too short: SCADANN needs over {STABLE_MS / 1000:g} s without a gap"
        )
    domains = Domains(with_hidden_layers(model, seed, budget), signals, budget)
    seam = settings.window // settings.hop - 1

    with seeded(seed):
        first = train_adversarially(domains, "DANN", DannLoss, _DANN_EPOCHS)
        network = first.network

        parts = [heuristic.pseudo_labels(one) for one in domains.probabilities(network)]
        labels = np.concatenate(parts)
        rows = hold_out(labels, seam, np.random.default_rng(seed))
        if min(map(len, rows)) < 2:
            return Adaptation(model, False, "no prediction was stable; kept the old weights")

        training, validation = (domains.part(labels, one) for one in rows)
        source = domains.source(*model.wearings)
        loss = replace(first, source=source, target=training, pseudo_labelled=True)
        trainer = Trainer(
            network, domains.architecture.learning_rate, [loss.domain_head], budget=budget
        )
        trainer.fit("SCADANN", loss, training.batches, validation, statistics=domains.target)
        everything = domains.part(labels, np.flatnonzero(labels != UNLABELLED))
        finishing = replace(loss, target=everything)
        trainer.run("finishing", finishing, everything.batches, _FINISHING_EPOCHS)
        adopt_statistics(network, domains.target)

    adapted = domains.adapted(network, parts)
    kept = labels[labels != UNLABELLED]
    share, seen = len(kept) / len(labels), [model.gestures[index] for index in np.unique(kept)]
    reason = (
        f"pseudo-labelled {share:.0%} of the signal; "
        f"{len(seen)} of {len(model.gestures)} gestures seen; accepted unjudged"
    )
    if adapted.architecture != model.architecture:
        reason = f"replaced the linear network with dnn; {reason}"
    return Adaptation(adapted, True, reason, {"pseudo_labelled": share, "gestures_seen": seen})
