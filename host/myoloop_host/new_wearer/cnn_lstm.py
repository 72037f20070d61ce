"""The multi-source CNN-LSTM of EMGSense (Duan et al., 2023), section IV-A."""

import torch
from torch import Tensor, nn
from torch.nn import functional

from myoloop_host.new_wearer.teacher import Teacher
from myoloop_host.training.budget import TrainingBudget

_SEGMENTS = 8
_MAPS = (8, 16)  # The paper does not give these, nor the classifier's widths.


class Branch(nn.Module):
    """One source's own layers."""

    def __init__(self, inputs: int, gestures: int, budget: TrainingBudget) -> None:
        super().__init__()
        first, self.features = budget.narrowed(512), budget.narrowed(128)
        self.first = nn.LSTM(inputs, first, batch_first=True)
        self.second = nn.LSTM(first, self.features, batch_first=True)
        self.classifier = nn.Sequential(
            *(nn.Linear(self.features, 64), nn.ReLU(), nn.Linear(64, 32), nn.ReLU()),
            nn.Linear(32, gestures),
        )
        # From torch's smaller default weights, the transfer losses swamp the gesture loss for good.
        for layer in self.classifier:
            if isinstance(layer, nn.Linear):
                nn.init.kaiming_normal_(layer.weight)
                nn.init.zeros_(layer.bias)

    def embed(self, segments: Tensor) -> Tensor:
        outputs: Tensor = self.second(self.first(segments)[0])[0]
        return outputs[:, -1]


class CnnLstm(nn.Module):
    """From windows x channels x samples to the mean of the branches' probabilities."""

    def __init__(
        self, channels: int, samples: int, gestures: int, sources: int, budget: TrainingBudget
    ) -> None:
        super().__init__()
        self.common = nn.Sequential()
        for inputs, outputs in zip((1, *_MAPS), _MAPS, strict=False):
            convolution = nn.Conv2d(inputs, outputs, (1, 10), (1, 2), (0, 5), bias=False)
            self.common.extend(nn.Sequential(convolution, nn.BatchNorm2d(outputs), nn.ReLU()))
            samples = samples // 2 + 1
        means = functional.adaptive_avg_pool1d(torch.eye(samples), _SEGMENTS)
        self.segment_means = nn.Parameter(means, requires_grad=False)
        self.branches = [Branch(channels * _MAPS[-1], gestures, budget) for _ in range(sources)]
        self.own = nn.ModuleList(self.branches)
        self.common.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def segments(self, windows: Tensor) -> Tensor:
        """The common features, as windows x 8 segments of time x features."""
        maps: Tensor = self.common(windows[:, None])
        return (maps @ self.segment_means).flatten(1, 2).transpose(1, 2)

    def logits(self, windows: Tensor) -> Tensor:
        """Branches x windows x gestures."""
        segments = self.segments(windows)
        return torch.stack([one.classifier(one.embed(segments)) for one in self.branches])

    def forward(self, windows: Tensor) -> Tensor:
        return self.logits(windows).softmax(2).mean(0)


class CnnLstmTeacher(Teacher):
    batch = 256

    def inputs(self, signal: Tensor) -> Tensor:
        return signal.unfold(0, self.settings.window, self.settings.hop)
