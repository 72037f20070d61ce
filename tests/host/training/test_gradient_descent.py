from dataclasses import replace

import numpy as np
import pytest

from myoloop_host.model.architectures import architecture
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.gradient_descent import fit_torch_network
from myoloop_host.training.torch_network import TorchNetwork


@pytest.mark.parametrize(
    ("windows", "batch", "steps"), [(1000, 128, 8), (4000, 250, 8), (10_000, 512, 20)]
)
def test_a_short_calibration_takes_smaller_batches_and_no_more_of_them(windows, batch, steps):
    chosen = replace(architecture("dnn"), least_batch=128)
    network, seen = TorchNetwork((2,), [(2, 2)], dropout=0), []
    network.register_forward_pre_hook(
        lambda module, inputs: seen.append(len(inputs[0])) if module.training else None
    )
    inputs, rows = np.ones((windows + 10, 2), np.float32), np.arange(windows + 10)
    split = (rows[:windows], rows[windows:])
    fit_torch_network(network, chosen, inputs, rows % 2, split, TrainingBudget(length=0.01))
    assert seen == [batch] * 2 * steps  # One epoch of training, and one of finishing.
