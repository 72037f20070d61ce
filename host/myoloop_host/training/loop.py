"""The one training loop. A method gives it a loss; the procedure is the SCADANN paper's."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_export.network import FloatNetwork
from myoloop_host.model.architectures import Architecture
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.torch_network import TorchNetwork
from myoloop_host.util.progress import progress

BATCH = 512
MAX_EPOCHS = 40
_PATIENCE, _ANNEAL_PATIENCE, ANNEAL_FACTOR = 10, 5, 5
# A minute of signal is only two batches, too few for patience to mean anything, and hours are
# more than is needed between two validations. So an epoch is one pass, within these bounds.
_MIN_STEPS, _MAX_STEPS = 8, 24
_STATISTICS_WINDOWS = 4096


def device() -> torch.device:
    if torch.cuda.is_available():
        return torch.device("cuda")
    return torch.device("mps" if torch.backends.mps.is_available() else "cpu")


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Make torch repeatable inside the block, and leave the caller's random state alone."""
    with (
        torch.random.fork_rng(devices=range(torch.cuda.device_count())),
        torch.backends.cudnn.flags(enabled=True, benchmark=False, deterministic=True),
    ):
        torch.manual_seed(seed)
        yield


def open_network(trained: FloatNetwork, architecture: Architecture) -> TorchNetwork:
    """A trained network, ready to be trained further."""
    shapes = [layer.weights.shape for layer in trained.layers]
    network = TorchNetwork(
        trained.input_shape, shapes, architecture.dropout, architecture.dilations
    )
    network.load_layers(trained.layers)
    return network.to(device())


class Pool:
    """Some rows of a table of standardised windows, to draw batches from."""

    def __init__(
        self, inputs: Array, labels: Array, rows: Array | None = None, batch: int = BATCH
    ) -> None:
        self._inputs, self._labels = torch.from_numpy(inputs), torch.from_numpy(labels).long()
        self._rows = torch.arange(len(inputs)) if rows is None else torch.from_numpy(rows)
        self._queue, self._device, self._batch = self._rows[:0], device(), batch

    def __len__(self) -> int:
        return len(self._rows)

    @property
    def batches(self) -> int:
        """In one pass."""
        return math.ceil(len(self) / self._batch)

    def draw(self) -> tuple[Tensor, Tensor]:
        """The next batch of an endless series of shuffled passes."""
        if len(self._queue) < self._batch:
            self._queue = torch.cat([self._queue, self._rows[torch.randperm(len(self))]])
        rows, self._queue = self._queue[: self._batch], self._queue[self._batch :]
        return self._take(rows)

    def sample(self) -> tuple[Tensor, Tensor]:
        """A bounded number of evenly spaced windows; all of them in a small pool."""
        return self._take(self._rows[:: math.ceil(len(self) / _STATISTICS_WINDOWS)])

    def _take(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        return self._inputs[rows].to(self._device), self._labels[rows].to(self._device)


class Trainer:
    """Adam, with annealing and early stopping when there is validation."""

    def __init__(
        self,
        network: nn.Module,
        learning_rate: float,
        heads: Sequence[nn.Module] = (),
        optimiser: Callable[..., torch.optim.Optimizer] = torch.optim.Adam,
        *,
        budget: TrainingBudget,
    ) -> None:
        self._network = network
        self._modules = nn.ModuleList([network, *heads]).to(device())
        self._optimiser = optimiser(self._modules.parameters(), learning_rate)
        self._learning_rate, self._budget = learning_rate, budget

    def fit(
        self,
        title: str,
        loss: Callable[[], Tensor],
        batches: int,
        validation: Pool,
        statistics: Pool | None = None,
    ) -> dict[str, float]:
        """Train until the validation loss stops falling, and keep the best weights.

        With `statistics`, batch norm takes on those of that pool before each validation.
        """
        best_loss, best_epoch, best_state, accuracy = math.inf, 0, None, 0.0
        inputs, labels = validation.sample()
        rate, epochs = self._learning_rate, self._budget.shortened(MAX_EPOCHS)
        with progress(title, epochs, "epoch") as bar:
            for epoch in range(1, epochs + 1):
                self._epoch(loss, batches, rate)
                if statistics is not None:
                    adopt_statistics(self._network, statistics)
                with torch.no_grad():
                    logits = torch.cat([self._network(batch) for batch in inputs.split(BATCH)])
                found = functional.cross_entropy(logits, labels).item()
                if found < best_loss:
                    best_loss, best_epoch = found, epoch
                    best_state = copy.deepcopy(self._modules.state_dict())
                    accuracy = (logits.argmax(1) == labels).float().mean().item()
                bar.set_postfix_str(f"held-out accuracy {accuracy:.1%}", refresh=False)
                bar.update()
                if epoch - best_epoch == _PATIENCE:
                    break
                if epoch - best_epoch == _ANNEAL_PATIENCE:
                    rate /= ANNEAL_FACTOR
        if best_state is not None:
            self._modules.load_state_dict(best_state)
        return {"epochs": best_epoch, "held_out_accuracy": round(accuracy, 4)}

    def run(self, title: str, loss: Callable[[], Tensor], batches: int, epochs: int) -> None:
        """Train for a fixed time, the last third of it at the annealed rate."""
        epochs = self._budget.shortened(epochs)
        with progress(title, epochs, "epoch") as bar:
            for epoch in range(epochs):
                factor = ANNEAL_FACTOR if 3 * epoch >= 2 * epochs else 1
                self._epoch(loss, batches, self._learning_rate / factor)
                bar.update()

    def iterate(
        self,
        title: str,
        loss: Callable[[float], Tensor],
        steps: int,
        annealing: Callable[[float], float] = lambda _: 1.0,
    ) -> None:
        """Take a fixed number of steps. The loss and the rate's factor are given the share done."""
        steps = self._budget.shortened(steps)
        with progress(title, steps, "step") as bar:
            for step in range(steps):
                done = step / steps
                self._steps(partial(loss, done), 1, self._learning_rate * annealing(done))
                bar.update()

    def _epoch(self, loss: Callable[[], Tensor], batches: int, learning_rate: float) -> None:
        self._steps(loss, min(max(batches, _MIN_STEPS), _MAX_STEPS), learning_rate)

    def _steps(self, loss: Callable[[], Tensor], count: int, learning_rate: float) -> None:
        self._optimiser.param_groups[0]["lr"] = learning_rate
        self._modules.train()
        for _ in range(count):
            self._optimiser.zero_grad()
            loss().backward()
            self._optimiser.step()
        self._modules.eval()


def supervised_loss(network: TorchNetwork, pool: Pool) -> Callable[[], Tensor]:
    def loss() -> Tensor:
        inputs, labels = pool.draw()
        return functional.cross_entropy(network(inputs), labels)

    return loss


def batch_norms(network: nn.Module) -> list[nn.BatchNorm1d | nn.BatchNorm2d]:
    return [one for one in network.modules() if isinstance(one, nn.BatchNorm1d | nn.BatchNorm2d)]


@torch.no_grad()
def adopt_statistics(network: nn.Module, pool: Pool) -> None:
    """Set each batch norm to the statistics of these windows, measured without dropout."""
    network.eval()
    inputs, _ = pool.sample()
    if len(inputs) < 2:
        raise InputError("the signal is too short: one window has no statistics")
    for norm in batch_norms(network):
        norm.reset_running_stats()
        norm.momentum = None  # A plain mean over the batches.
        norm.train()
    # Each batch takes every nth window, so that it holds the same mix of gestures as the whole.
    count = math.ceil(len(inputs) / (2 * BATCH))
    for first in range(count):
        network(inputs[first::count])
    for norm in batch_norms(network):
        norm.momentum = 0.1
    network.eval()
