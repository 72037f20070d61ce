"""The per-frame ConvNet and multi-stream AdaBN of Du et al. (2017), section 2.2."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from myoloop_edge.data.armband import grid_shape
from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_host.model.feature_design import filtered
from myoloop_host.model.stored_signal import StoredSignal
from myoloop_host.new_wearer.task import TransferTask
from myoloop_host.new_wearer.teacher import Teacher
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.loop import Pool, Trainer, seeded

_BATCH, _STREAMS, _EPOCHS, _MAX_STEPS = 1000, 10, 28, 100
_LEARNING_RATE = 0.1
_SGD = partial(torch.optim.SGD, momentum=0.9, weight_decay=1e-4)


class LocallyConnected(nn.Module):
    """A block whose 1 x 1 convolution has other weights at each electrode."""

    def __init__(self, places: int, maps: int) -> None:
        super().__init__()
        self.weights = nn.Parameter(torch.randn(places, maps, maps) * (2 / maps) ** 0.5)
        self.norm = nn.BatchNorm1d(maps)

    def forward(self, values: Tensor) -> Tensor:
        """Places x frames x maps, in and out."""
        linear = torch.bmm(values, self.weights)
        return functional.relu(self.norm(linear.flatten(0, 1))).view_as(linear)


class HalfDropout(nn.Module):
    """Dropout of 0.5. It takes a random byte for each unit, ten times as fast as torch's own."""

    def forward(self, values: Tensor) -> Tensor:
        if not self.training:
            return values
        words = torch.empty(-(-values.numel() // 8), dtype=torch.int64, device=values.device)
        draws = words.random_(-(2**63), None).view(torch.uint8)[: values.numel()]
        return values * (draws & 2).view(values.shape).to(values.dtype)


class FrameNetwork(nn.Module):
    """From frames x channels to each frame's probabilities."""

    def __init__(self, image: tuple[int, int], gestures: int, budget: TrainingBudget) -> None:
        super().__init__()
        maps, wide, last = budget.narrowed(64), budget.narrowed(512), budget.narrowed(128)
        places = image[0] * image[1]
        # On a single row of electrodes, a kernel's other rows would only ever see padding.
        kernel, padding = ((1, 3), (0, 1)) if image[0] == 1 else ((3, 3), (1, 1))

        def block(layer: nn.Conv2d | nn.Linear) -> nn.Module:
            nn.init.kaiming_normal_(layer.weight)
            norm = nn.BatchNorm2d if isinstance(layer, nn.Conv2d) else nn.BatchNorm1d
            return nn.Sequential(layer, norm(len(layer.weight)), nn.ReLU(inplace=True))

        self.convolutions = nn.Sequential(
            nn.Unflatten(1, (1, *image)),
            nn.BatchNorm2d(1),
            block(nn.Conv2d(1, maps, kernel, padding=padding, bias=False)),
            block(nn.Conv2d(maps, maps, kernel, padding=padding, bias=False)),
        )
        # With the maps last, no layer copies its input, which halves a step on a CPU.
        self.convolutions.to(memory_format=torch.channels_last)  # type: ignore[call-overload]
        self.local = nn.Sequential(LocallyConnected(places, maps), LocallyConnected(places, maps))
        head = nn.Linear(last, gestures)
        nn.init.kaiming_normal_(head.weight)
        self.dense = nn.Sequential(
            HalfDropout(),
            block(nn.Linear(places * maps, wide, bias=False)),
            HalfDropout(),
            block(nn.Linear(wide, wide, bias=False)),
            HalfDropout(),
            block(nn.Linear(wide, last, bias=False)),
            head,
        )

    def logits(self, frames: Tensor) -> Tensor:
        by_place = self.convolutions(frames).permute(0, 2, 3, 1).flatten(1, 2).transpose(0, 1)
        logits: Tensor = self.dense(self.local(by_place).transpose(0, 1).flatten(1))
        return logits

    def forward(self, frames: Tensor) -> Tensor:
        return functional.softmax(self.logits(frames), 1)


class FrameTeacher(Teacher):
    batch = _BATCH

    def inputs(self, signal: Tensor) -> Tensor:
        return signal

    def by_window(self, outputs: Tensor) -> Tensor:
        """The majority vote: each gesture's share of a window's frames."""
        votes = functional.one_hot(outputs.argmax(1), outputs.shape[1]).float()
        return votes.unfold(0, self.settings.window, self.settings.hop).mean(2)


def shifted(frames: Tensor, image: tuple[int, int]) -> Tensor:
    """Each frame as it is, or moved by one electrode in one of four directions. Edges repeat."""
    places = np.pad(np.arange(frames.shape[1]).reshape(image), 1, mode="edge")
    corners = ((1, 1), (0, 1), (2, 1), (1, 0), (1, 2))
    orders = np.stack([places[y : y + image[0], x : x + image[1]].ravel() for y, x in corners])
    chosen = torch.from_numpy(orders)[torch.randint(len(corners), (len(frames),))]
    return frames.gather(1, chosen.to(frames.device))


@dataclass(frozen=True)
class StreamsLoss:
    """Algorithm 1: each block of a batch is from one wearing, and has statistics of its own.

    The paper shuffles all blocks together, so a longer wearing gives more of them.
    """

    network: FrameNetwork
    wearings: Sequence[Pool]
    streams: int
    augment: Callable[[Tensor], Tensor] = torch.clone

    def __call__(self) -> Tensor:
        losses, lengths = [], torch.tensor([float(len(one)) for one in self.wearings])
        for index in lengths.multinomial(self.streams, replacement=True):
            frames, labels = self.wearings[index].draw()
            logits = self.network.logits(self.augment(frames))
            losses.append(functional.cross_entropy(logits, labels))
        return torch.stack(losses).mean()


def teach(
    task: TransferTask, streams: int = _STREAMS, adapted: bool = True, shift: bool = False
) -> Teacher:
    """One stream is plain AdaBN. If the network is not to be `adapted`, batches mix wearings."""
    settings = task.settings
    image = grid_shape(settings.layout) or (1, settings.channels)
    sources = task.sources if adapted else [StoredSignal.join(settings, task.sources)]
    augment = partial(shifted, image=image) if shift else torch.clone
    with seeded(task.seed):
        network = FrameNetwork(image, len(task.gestures), task.budget)
        pools = [_frames(settings, one, _BATCH // streams) for one in sources]
        _train(StreamsLoss(network, pools, streams, augment), task.budget)
        if task.labelled is not None:
            pools = [_frames(settings, task.labelled, _BATCH)]
            _train(StreamsLoss(network, pools, 1), task.budget)
    teacher = FrameTeacher(task, network)
    if adapted:
        teacher.adapt(task.signal)
    return teacher


def _frames(settings: FeatureSettings, stored: StoredSignal, batch: int) -> Pool:
    """The frames in the last hop of each labelled window."""
    labels = stored.labels.repeat(settings.hop)
    frames = filtered(settings, stored.emg)[settings.window - settings.hop :][: len(labels)]
    return Pool(frames, labels, np.flatnonzero(labels != UNLABELLED), batch)


def _train(loss: StreamsLoss, budget: TrainingBudget) -> None:
    """The rate falls tenfold after the 16th and the 24th epoch."""
    steps = _EPOCHS * min(max(sum(map(len, loss.wearings)) // _BATCH, 8), _MAX_STEPS)
    trainer = Trainer(loss.network, _LEARNING_RATE, optimiser=_SGD, budget=budget)
    trainer.iterate(
        "frames",
        lambda _: loss(),
        steps,
        lambda done: 0.1 ** sum(done * _EPOCHS >= n for n in (16, 24)),
    )
