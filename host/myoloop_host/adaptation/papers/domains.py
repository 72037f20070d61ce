"""What the papers' unsupervised methods start from, and how they end."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from myoloop_edge.data.recording import UNLABELLED, Signal
from myoloop_edge.inference.frontend import extract
from myoloop_edge.util.arrays import Array
from myoloop_host.adaptation.adapt import Adaptation
from myoloop_host.model.architectures import CLOSED_FORM, architecture
from myoloop_host.model.model import Model
from myoloop_host.model.stored_signal import WEARING_MS, WEARINGS, StoredSignal
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import ANNEAL_FACTOR, Pool
from myoloop_host.training.torch_network import TorchNetwork
from myoloop_host.training.train import fit_network, fit_standardiser

_VOTE_MS = 1000


def with_hidden_layers(model: Model, seed: int, budget: TrainingBudget) -> Model:
    """A closed-form network has no layer to adapt, so a `dnn` is trained on its calibration."""
    if model.architecture not in CLOSED_FORM:
        return model
    network, _ = fit_network(model.settings, "dnn", model.calibration, seed, budget)
    return replace(model, architecture="dnn", network=network)


class Domains:
    """A model's labelled source and an unlabelled target, as standardised windows.

    If they are kept `apart`, each wearing is standardised by its own statistics, as by batch norm.
    """

    def __init__(
        self, model: Model, signals: Sequence[Signal], budget: TrainingBudget, apart: bool = True
    ) -> None:
        self._signals, self._apart, self.budget = signals, apart, budget
        self.architecture = architecture(model.architecture)
        self.annealed_rate = self.architecture.learning_rate / ANNEAL_FACTOR
        """Where training left off."""
        self.streams = [extract(model.settings, signal.emg).features_q16 for signal in signals]
        features_q16 = np.concatenate(self.streams)
        if apart:
            standardiser = fit_standardiser(model.settings, features_q16)
            model = replace(model, network=replace(model.network, standardiser=standardiser))
        self.model, self.inputs = model, model.network.standardiser(features_q16)
        self.target = self.part(np.full(len(self.inputs), UNLABELLED))

    def part(self, labels: Array, rows: Array | None = None) -> Pool:
        """Target windows with pseudo-labels."""
        return Pool(self.inputs, labels, rows, self.architecture.batch)

    def source(self, *more: StoredSignal) -> Pool:
        """The calibration, and any `more` signal with labels or pseudo-labels."""
        settings, standardise = self.model.settings, self.model.network.standardiser
        inputs, labels = [], []
        for stored in (self.model.calibration, *more):
            examples = stored.examples(settings)
            if self._apart:
                standardise = fit_standardiser(settings, examples.features_q16)
            inputs.append(standardise(examples.features_q16))
            labels.append(examples.labels)
        return Pool(np.concatenate(inputs), np.concatenate(labels), batch=self.architecture.batch)

    def probabilities(self, trained: TorchNetwork) -> list[Array]:
        network = replace(self.model.network, layers=trained.to_layers())
        return [network.probabilities(stream) for stream in self.streams]

    def votes(self, trained: TorchNetwork) -> list[Array]:
        reach = self.model.settings.hops(_VOTE_MS)
        return [median_vote(one, reach) for one in self.probabilities(trained)]

    def wearing(self, labels: Sequence[Array]) -> StoredSignal:
        """The target with each signal's pseudo-labels."""
        parts = [StoredSignal(one.emg, own) for one, own in zip(self._signals, labels, strict=True)]
        return StoredSignal.join(self.model.settings, parts)

    def adapted(self, trained: TorchNetwork, labels: Sequence[Array]) -> Model:
        """The model with these weights. It keeps some of the target, as export needs."""
        model = self.model
        wearing = self.wearing(labels).bounded(model.settings, WEARING_MS)
        network = replace(model.network, layers=trained.to_layers())
        return replace(model, network=network, wearings=(*model.wearings, wearing)[-WEARINGS:])

    def result(self, trained: TorchNetwork, done: str) -> Adaptation:
        reason = f"{done} of the {self.model.architecture} network; accepted unjudged"
        return Adaptation(self.adapted(trained, self.votes(trained)), True, reason)


def median_vote(probabilities: Array, reach: int) -> Array:
    """For each window, the gesture with the highest median within `reach` windows on each side."""
    medians = median_filter(probabilities, (2 * reach + 1, 1), mode="reflect")
    labels: Array = medians.argmax(axis=1).astype(np.int8)
    return labels
