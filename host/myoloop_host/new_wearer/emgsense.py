"""The two training stages of EMGSense (Duan et al., 2023), and its paper's two baselines."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from myoloop_host.adaptation.papers.dann import reversed_gradient
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.new_wearer.augmentation import Takes
from myoloop_host.new_wearer.cnn_lstm import CnnLstm, CnnLstmTeacher
from myoloop_host.new_wearer.task import TransferTask
from myoloop_host.new_wearer.teacher import Teacher
from myoloop_host.training.loop import Trainer, seeded

_LEARNING_RATE = 0.001
_BATCH, _ITERATIONS = 32, 500
_SELF_BATCH, _ROUNDS, _ROUND_ITERATIONS = 256, 3, 50  # Section V-A, and figure 18.
_MAX_DROPPED = 0.5  # The paper does not give its lambda.
_BANDWIDTHS = (0.25, 0.5, 1.0, 2.0, 4.0)
_MIN_SQUARE = 1.0  # Untrained features are nearly equal, and would have a huge gradient.


def trade_off(done: float) -> float:
    """Equation 4."""
    return 2 / (1 + math.exp(-100 * done)) - 1


def mk_mmd(source: Tensor, target: Tensor) -> Tensor:
    """The unbiased squared maximum mean discrepancy, on Gaussian kernels about the mean distance.

    The gradient flows through that distance too, or features could lower the loss by shrinking.
    """
    both = torch.cat([source, target])
    squares = (both[:, None] - both).square().sum(2)
    unit = squares.mean() + _MIN_SQUARE
    kernel = torch.stack([torch.exp(-squares / (unit * one)) for one in _BANDWIDTHS]).mean(0)
    n = len(source)
    a, b = ((k.sum() - len(k)) / (k.numel() - len(k)) for k in (kernel[:n, :n], kernel[n:, n:]))
    return a + b - 2 * kernel[:n, n:].mean()


def small_loss(losses: Tensor, labels: Tensor, share: float) -> Tensor:
    """The rows with the smallest losses: this share of each gesture's."""
    order = losses.argsort()
    own = [order[labels[order] == gesture] for gesture in labels.unique()]
    return torch.cat([rows[: math.ceil(share * len(rows))] for rows in own])


@dataclass(frozen=True)
class PretrainingLoss:
    """Equation 5. The discriminator tells the sources apart; MK-MMD compares active windows."""

    network: CnnLstm
    discriminator: nn.Module
    sources: Sequence[Takes]
    target: Takes

    def __call__(self, done: float) -> Tensor:
        windows, labels, active = zip(
            *(one.draw(_BATCH) for one in (*self.sources, self.target)), strict=True
        )
        segments, losses = self.network.segments(torch.cat(windows)).split(_BATCH), []
        for n, branch in enumerate(self.network.branches):
            source, target = branch.embed(torch.cat([segments[n], segments[-1]])).split(_BATCH)
            guesses = self.discriminator(reversed_gradient(source))
            transfer = -guesses.log_softmax(1)[:, n].mean()
            if min(active[n].sum(), active[-1].sum()) > 1:
                transfer = transfer + mk_mmd(source[active[n]], target[active[-1]])
            gesture = functional.cross_entropy(branch.classifier(source), labels[n])
            losses.append(gesture + trade_off(done) * transfer)
        return torch.stack(losses).sum()


class SelfTrainingLoss:
    """One round of algorithm 1. Pseudo-labels are the ensemble's as it is when this is made."""

    def __init__(self, network: CnnLstm, target: Takes) -> None:
        self._network, self._target, self._voters = network, target, copy.deepcopy(network).eval()

    def __call__(self, done: float) -> Tensor:
        windows, _, _ = self._target.draw(_SELF_BATCH)
        with torch.no_grad():
            labels = self._voters(windows).argmax(1)
        logits = self._network.logits(windows)
        losses = torch.stack(
            [functional.cross_entropy(one, labels, reduction="none") for one in logits]
        ).sum(0)
        share = 1 - _MAX_DROPPED * min(2 * done, 1)
        rows = small_loss(losses.detach(), labels, share)
        # Each gesture weighs the same, or the commonest pseudo-label swallows the others.
        weights: Tensor = 1 / labels[rows].bincount()[labels[rows]]
        return (weights * losses[rows]).sum() / weights.sum()


def teach(task: TransferTask) -> Teacher:
    random = np.random.default_rng(task.seed)
    *sources, target = (Takes(task.settings, one, random) for one in (*task.sources, task.target))
    with seeded(task.seed):
        network = _network(task, len(sources))
        discriminator = nn.Linear(network.branches[0].features, len(sources))
        trainer = Trainer(network, _LEARNING_RATE, [discriminator], budget=task.budget)
        loss = PretrainingLoss(network, discriminator, sources, target)
        trainer.iterate("pre-training", loss, _ITERATIONS)
        for _ in range(_ROUNDS):
            trainer.iterate("self-training", SelfTrainingLoss(network, target), _ROUND_ITERATIONS)
    return CnnLstmTeacher(task, network)


def teach_baseline(task: TransferTask, adversarial: bool) -> Teacher:
    """One branch on the pooled sources, with as many windows a step; if `adversarial`, DANN.

    Augmentation is a part of EMGSense, which its baselines lack (section V-E).
    """
    settings, random = task.settings, np.random.default_rng(task.seed)
    source = Takes(settings, StoredSignal.join(settings, task.sources), random)
    target, count = Takes(settings, task.target, random), _BATCH * len(task.sources)

    def loss(done: float) -> Tensor:
        windows, labels, _ = source.draw(count, augmented=False)
        if adversarial:
            windows = torch.cat([windows, target.draw(count, augmented=False)[0]])
        embedded = branch.embed(network.segments(windows))
        gesture = functional.cross_entropy(branch.classifier(embedded[:count]), labels)
        if not adversarial:
            return gesture
        domains = torch.arange(2, device=labels.device).repeat_interleave(count)
        guesses = discriminator(reversed_gradient(embedded))
        return gesture + trade_off(done) * functional.cross_entropy(guesses, domains)

    with seeded(task.seed):
        network = _network(task, 1)
        (branch,) = network.branches
        discriminator = nn.Linear(branch.features, 2)
        trainer = Trainer(network, _LEARNING_RATE, [discriminator], budget=task.budget)
        trainer.iterate("training", loss, _ITERATIONS)
    return CnnLstmTeacher(task, network)


def _network(task: TransferTask, branches: int) -> CnnLstm:
    settings = task.settings
    return CnnLstm(settings.channels, settings.window, len(task.gestures), branches, task.budget)
