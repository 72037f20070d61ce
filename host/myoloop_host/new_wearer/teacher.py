"""What the papers' large networks share once they are trained."""

import io
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from myoloop_edge.data.recording import Signal
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.files import PathLike, atomic_write
from myoloop_host.model.feature_design import filtered
from myoloop_host.new_wearer.task import TransferTask
from myoloop_host.training.loop import batch_norms, device

_MIN_MOMENTUM = 0.02
_ADAPTATION_BATCHES = 16
_ONNX_OPSET = 17


class Teacher(ABC):
    """`gestures`, `probabilities`, `adapt` and `save_onnx` are public."""

    batch: int
    """How many of the network's inputs are run at a time."""

    def __init__(self, task: TransferTask, network: nn.Module) -> None:
        self.gestures, self.settings = task.gestures, task.settings
        self.network = network.to(device()).eval()
        self._adapted_batches = 0

    @abstractmethod
    def inputs(self, signal: Tensor) -> Tensor:
        """From filtered samples x channels to the network's inputs, in order."""

    def by_window(self, outputs: Tensor) -> Tensor:
        """From the network's outputs for a signal to each window's probabilities."""
        return outputs

    @torch.no_grad()
    def probabilities(self, signal: Signal) -> Array:
        """Windows x gestures, for the windows that `myoloop predict` gives the student."""
        parts = self._inputs(signal).split(self.batch)
        outputs = torch.cat([self.network(part.to(device())).cpu() for part in parts])
        return self.by_window(outputs).numpy()

    @torch.no_grad()
    def adapt(self, signal: Signal) -> None:
        """AdaBN. The first call replaces the statistics, and later ones keep a moving average."""
        for batch in self._mixed_batches(self._inputs(signal)):
            self._adapted_batches += 1
            for norm in batch_norms(self.network):
                norm.train().momentum = max(1 / self._adapted_batches, _MIN_MOMENTUM)
            self.network(batch.to(device()))
        self.network.eval()

    def start_wearing(self) -> None:
        """The band was put on again, so the next `adapt` replaces the statistics."""
        self._adapted_batches = 0

    def save_onnx(self, path: PathLike) -> None:
        """A float32 network from a batch of `signal`, filtered counts, to `probabilities`."""
        example = self.inputs(torch.zeros(self.settings.window, self.settings.channels))[:1]
        names, buffer = ("signal", "probabilities"), io.BytesIO()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The newer exporter would need more packages.
            torch.onnx.export(
                self.network,
                (example.to(device()),),
                buffer,  # type: ignore[arg-type]
                input_names=names[:1],
                output_names=names[1:],
                dynamic_axes={name: {0: "batch"} for name in names},
                opset_version=_ONNX_OPSET,
                dynamo=False,
            )
        with atomic_write(path) as file:
            file.write(buffer.getvalue())

    def _inputs(self, signal: Signal) -> Tensor:
        emg = self.settings.conform(signal).emg
        return self.inputs(torch.from_numpy(filtered(self.settings, emg)))

    def _mixed_batches(self, inputs: Tensor) -> Iterator[Tensor]:
        """Each spans the whole signal. Consecutive inputs would hold a single gesture."""
        count = max(1, len(inputs) // self.batch)
        if len(inputs) > 1:
            firsts = range(0, count, -(-count // _ADAPTATION_BATCHES))
            yield from (inputs[first::count] for first in firsts)
