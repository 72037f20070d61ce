"""SCADANN (Côté-Allard et al., 2020, section V): DANN, pseudo-labels, then DANN with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from myoloop_edge.errors import InputError
from myoloop_edge.frontend import extract
from myoloop_edge.recording import UNLABELLED, Signal
from myoloop_export.build import Examples
from myoloop_export.network import Standardiser
from myoloop_host.adaptation import Adaptation
from myoloop_host.architectures import LINEAR, architecture
from myoloop_host.labels import hold_out
from myoloop_host.methods.dann import DannLoss, DomainHead
from myoloop_host.methods.stability import STABLE_MS, Heuristic
from myoloop_host.model import Model
from myoloop_host.replay import WEARING_MS, WEARINGS, Replay
from myoloop_host.trainer import ANNEAL_FACTOR, Pool, Trainer, adopt_statistics, open_stack, seeded
from myoloop_host.training import fit_network

# The first step has nothing to stop early on: the target has no labels, and the model already
# knows all of the source. It is brief and at the annealed rate, where training left off, because
# fitting the source any closer makes the pseudo-labels worse.
_DANN_EPOCHS = 2
_FINISHING_EPOCHS = 3


def recalibrate(model: Model, signals: Sequence[Signal], seed: int) -> Adaptation:
    settings, chosen = model.settings, architecture(model.architecture)
    heuristic = Heuristic.for_model(settings, len(model.gestures))
    if max(settings.count_windows(len(one.emg)) for one in signals) < heuristic.unstable_len:
        raise InputError(
            f"the signal is too short: SCADANN needs over {STABLE_MS / 1000:g} s without a gap"
        )
    if model.architecture == LINEAR:
        return _with_hidden_layers(model, signals, seed)
    streams = [extract(settings, signal.emg).features_q16 for signal in signals]
    features_q16 = np.concatenate(streams)
    network = replace(model.network, standardiser=Standardiser.fit(features_q16))
    inputs = network.standardiser(features_q16)
    target = Pool(inputs, np.full(len(inputs), UNLABELLED))
    replayed = [replay.examples(settings) for replay in (model.calibration, *model.wearings)]

    with seeded(seed):
        stack = open_stack(network, chosen)
        head = DomainHead(stack)
        dann = DannLoss(stack, head, _source(replayed[:1]), target)
        annealed = Trainer(stack, chosen.learning_rate / ANNEAL_FACTOR, [head])
        annealed.run("DANN", dann, len(target), _DANN_EPOCHS)
        adopt_statistics(stack, target)

        network = replace(network, layers=stack.to_layers())
        parts = [heuristic.pseudo_labels(network.probabilities(stream)) for stream in streams]
        labels = np.concatenate(parts)
        rows = hold_out(labels, settings.window // settings.hop - 1, np.random.default_rng(seed))
        if min(map(len, rows)) < 2:
            return Adaptation(model, False, "no prediction was stable; kept the old weights")

        training, validation = (Pool(inputs, labels, one) for one in rows)
        everything = Pool(inputs, labels, np.flatnonzero(labels != UNLABELLED))
        loss = DannLoss(stack, head, _source(replayed), training, pseudo_labelled=True)
        trainer = Trainer(stack, chosen.learning_rate, [head])
        trainer.fit("SCADANN", loss, len(training), validation, statistics=target)
        finishing = replace(loss, target=everything)
        trainer.run("finishing", finishing, len(everything), _FINISHING_EPOCHS)
        adopt_statistics(stack, target)

    replays = [Replay(signal.emg, part) for signal, part in zip(signals, parts, strict=True)]
    wearing = Replay.join(settings, replays).bounded(settings, WEARING_MS)
    adapted = replace(
        model,
        network=replace(network, layers=stack.to_layers()),
        wearings=(*model.wearings, wearing)[-WEARINGS:],
    )
    kept = labels[labels != UNLABELLED]
    share, seen = len(kept) / len(labels), [model.gestures[index] for index in np.unique(kept)]
    reason = (
        f"pseudo-labelled {share:.0%} of the signal; "
        f"{len(seen)} of {len(model.gestures)} gestures seen; accepted unjudged"
    )
    return Adaptation(adapted, True, reason, {"pseudo_labelled": share, "gestures_seen": seen})


def _source(wearings: Sequence[Examples]) -> Pool:
    """Like batch norm, standardisation gives each wearing its own statistics."""
    inputs = [Standardiser.fit(one.features_q16)(one.features_q16) for one in wearings]
    return Pool(np.concatenate(inputs), np.concatenate([one.labels for one in wearings]))


def _with_hidden_layers(model: Model, signals: Sequence[Signal], seed: int) -> Adaptation:
    """DANN shapes hidden layers, and the linear network has none. So start from the paper's."""
    network, _ = fit_network(model.settings, "dnn", model.calibration, seed)
    result = recalibrate(replace(model, architecture="dnn", network=network), signals, seed)
    if not result.accepted:
        return replace(result, model=model)
    return replace(result, reason=f"replaced the linear network with dnn; {result.reason}")
