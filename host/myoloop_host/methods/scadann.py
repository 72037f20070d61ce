"""SCADANN (Côté-Allard et al., 2020, section V): DANN, pseudo-labels, then DANN with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.errors import InputError
from myoloop_edge.frontend import extract
from myoloop_edge.recording import UNLABELLED, Signal
from myoloop_host.adaptation import Adaptation
from myoloop_host.architectures import architecture
from myoloop_host.labels import hold_out
from myoloop_host.methods.dann import DannLoss, DomainHead
from myoloop_host.methods.stability import STABLE_MS, Heuristic
from myoloop_host.model import Model
from myoloop_host.replay import WEARING_MS, WEARINGS, Replay, pool
from myoloop_host.trainer import Pool, Trainer, adopt_statistics, open_stack, seeded

# The first step has nothing to stop early on: the target has no labels, and the model has
# already been trained on all of the source.
_DANN_EPOCHS = 12


def recalibrate(model: Model, signals: Sequence[Signal], seed: int) -> Adaptation:
    settings, standardise = model.settings, model.network.standardiser
    heuristic = Heuristic.for_model(settings, len(model.gestures))
    if max(settings.count_windows(len(one.emg)) for one in signals) < heuristic.unstable_len:
        raise InputError(
            f"the signal is too short: SCADANN needs over {STABLE_MS / 1000:g} s without a gap"
        )
    streams = [extract(settings, signal.emg).features_q16 for signal in signals]
    seam = settings.window // settings.hop - 1
    inputs = standardise(np.concatenate(streams))
    target = Pool(inputs, np.full(len(inputs), UNLABELLED))
    replayed = [replay.examples(settings) for replay in (model.calibration, *model.wearings)]
    labelled, everything = (
        Pool(standardise(examples.features_q16), examples.labels)
        for examples in (replayed[0], pool(replayed))
    )
    chosen = architecture(model.architecture)

    with seeded(seed):
        stack = open_stack(model.network, chosen)
        domain_head = DomainHead(stack)
        loss = DannLoss(stack, domain_head, labelled, target)
        trainer = Trainer(stack, chosen.learning_rate, [domain_head])
        trainer.run("DANN", loss, len(target), _DANN_EPOCHS)
        adopt_statistics(stack, target)

        network = replace(model.network, layers=stack.to_layers())
        parts = [heuristic.pseudo_labels(network.probabilities(stream)) for stream in streams]
        labels = np.concatenate(parts)
        rows = hold_out(labels, seam, np.random.default_rng(seed))
        if min(map(len, rows)) < 2:
            return Adaptation(model, False, "no prediction was stable; kept the old weights")

        training, validation = (Pool(inputs, labels, one) for one in rows)
        loss = DannLoss(stack, domain_head, everything, training, pseudo_labelled=True)
        trainer = Trainer(stack, chosen.learning_rate, [domain_head])
        trainer.fit("SCADANN", loss, len(training), validation, statistics=target)

    replays = [Replay(signal.emg, part) for signal, part in zip(signals, parts, strict=True)]
    wearing = Replay.join(settings, replays).bounded(settings, WEARING_MS)
    adapted = replace(
        model,
        network=replace(model.network, layers=stack.to_layers()),
        wearings=(*model.wearings, wearing)[-WEARINGS:],
    )
    kept = labels[labels != UNLABELLED]
    share, seen = len(kept) / len(labels), [model.gestures[index] for index in np.unique(kept)]
    reason = (
        f"pseudo-labelled {share:.0%} of the signal; "
        f"{len(seen)} of {len(model.gestures)} gestures seen; accepted unjudged"
    )
    return Adaptation(adapted, True, reason, {"pseudo_labelled": share, "gestures_seen": seen})
