"""A float network in torch, while it is being trained."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from myoloop_edge.inference.graph import LEAKY_SLOPE
from myoloop_edge.util.arrays import Array
from myoloop_export.network import BATCH_NORM_EPS, FloatLayer


class TorchNetwork(nn.Module):
    """Blocks of layer, batch norm, leaky ReLU and dropout, and then the gesture head."""

    def __init__(
        self,
        input_shape: tuple[int, ...],
        weight_shapes: Sequence[tuple[int, ...]],
        dropout: float,
        dilations: Sequence[int] = (),
    ) -> None:
        super().__init__()
        self._input_shape, self._causal = input_shape, bool(dilations)
        self.blocks = [
            _Block(shape, dropout, dilations[index] if dilations else 0)
            for index, shape in enumerate(weight_shapes[:-1])
        ]
        self.body = nn.Sequential(*self.blocks)
        self.head = nn.Linear(weight_shapes[-1][1], weight_shapes[-1][0])

    def embed(self, inputs: Tensor) -> Tensor:
        """From windows x features to what the heads see."""
        values = self.hidden(inputs.reshape(len(inputs), *self._input_shape))
        return (values.mean(2) if self._causal else values).flatten(1)

    def hidden(self, values: Tensor) -> Tensor:
        outputs: Tensor = self.body(values)
        return outputs

    def forward(self, inputs: Tensor) -> Tensor:
        logits: Tensor = self.head(self.embed(inputs))
        return logits

    def to_layers(self) -> tuple[FloatLayer, ...]:
        hidden = [
            FloatLayer(
                _array(block.weights),
                np.zeros(len(block.weights), dtype=np.float32),
                np.stack([_array(values) for values in block.statistics()]),
                block.dilation,
            )
            for block in self.blocks
        ]
        return (*hidden, FloatLayer(_array(self.head.weight), _array(self.head.bias)))

    @torch.no_grad()
    def load_layers(self, layers: Sequence[FloatLayer]) -> None:
        for block, layer in zip(self.blocks, layers[:-1], strict=True):
            assert layer.norm is not None, "hidden layers of a TorchNetwork have batch norm"
            block.weights.copy_(torch.tensor(layer.weights))
            for values, stored in zip(block.statistics(), layer.norm, strict=True):
                values.copy_(torch.tensor(stored))
        self.head.weight.copy_(torch.tensor(layers[-1].weights))
        self.head.bias.copy_(torch.tensor(layers[-1].bias))


class _Block(nn.Module):
    """Values keep their depth last, as on the device. Batch norm makes a bias redundant."""

    def __init__(self, shape: tuple[int, ...], dropout: float, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        self.weights = nn.Parameter(nn.init.kaiming_uniform_(torch.empty(shape), a=5**0.5))
        self.norm = nn.BatchNorm1d(shape[0], eps=BATCH_NORM_EPS)
        self._keep = 1 - dropout

    def statistics(self) -> list[Tensor]:
        norm = self.norm
        assert norm.running_mean is not None
        assert norm.running_var is not None
        return [norm.weight, norm.bias, norm.running_mean, norm.running_var]

    def forward(self, inputs: Tensor) -> Tensor:
        if self.weights.ndim == 2:
            linear = functional.linear(inputs.flatten(1), self.weights)
        elif not self.dilation and inputs.shape[1:] == self.weights.shape[1:]:
            # A kernel as large as its input is a dense layer, which torch runs four times as fast.
            linear = functional.linear(inputs.flatten(1), self.weights.flatten(1))[:, None, None]
        else:
            if self.dilation:
                reach = (self.weights.shape[2] - 1) * self.dilation
                inputs = functional.pad(inputs, (0, 0, reach, 0))
            planes, kernels = inputs.permute(0, 3, 1, 2), self.weights.permute(0, 3, 1, 2)
            maps = functional.conv2d(planes, kernels, dilation=(1, self.dilation or 1))
            linear = maps.permute(0, 2, 3, 1)
        depth = linear.shape[-1]
        normalised = self.norm(linear.reshape(-1, depth)).reshape(linear.shape)
        outputs = functional.leaky_relu(normalised, LEAKY_SLOPE)
        if not self.training or self._keep == 1:
            return outputs
        # After a convolution, whole maps are dropped.
        draws = torch.rand(len(outputs), *[1] * (outputs.ndim - 2), depth, device=outputs.device)
        return outputs * draws.lt_(self._keep).div_(self._keep)


def _array(values: Tensor) -> Array:
    return values.detach().cpu().numpy().copy()
