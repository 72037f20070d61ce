"""The networks, by name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod

from myoloop_edge.inference.graph import output_shape
from myoloop_edge.util.errors import InputError

Shape = tuple[int, ...]

LINEAR, LAPLACE = "linear", "laplace"
CLOSED_FORM = (LINEAR, LAPLACE)
"""The networks that are fitted in closed form, without torch."""
_MAX_LINEAR_FEATURES = 4096  # Its fit holds their covariance.
_MAX_LAPLACE_FEATURES = 512  # Its fit holds one for each gesture. An envelope has no more.


@dataclass(frozen=True)
class Architecture:
    hidden: Callable[[Shape], list[Shape]]
    """From the features' shape to the weights' shape in each hidden layer."""
    learning_rate: float
    dropout: float = 0.5
    batch: int = 512
    least_batch: int | None = None
    """If given, a short calibration is trained in smaller batches, down to this size."""
    dilations: tuple[int, ...] = ()
    """Of the hidden layers, if they are causal. The last layer then takes means over time."""

    def weight_shapes(self, shape: Shape, gestures: int) -> list[Shape]:
        hidden = self.hidden(shape)
        for weights in hidden:
            shape = output_shape(shape, weights, bool(self.dilations))
        return [*hidden, (gestures, prod(shape[::2] if self.dilations else shape))]


def _closed_form(name: str, max_features: int, shape: Shape) -> list[Shape]:
    """Such a network's fit lays out its layers, so this only checks the features' number."""
    if prod(shape) > max_features:
        raise InputError(
            f"the {name} network takes at most {max_features} features, and these are "
            f"{prod(shape)}; use the moments features or another network"
        )
    return []


def _dnn(shape: Shape) -> list[Shape]:
    """The TSD DNN of Côté-Allard et al. (2020), section III-D."""
    return [(200, prod(shape)), (200, 200), (200, 200)]


def _convnet(shape: Shape) -> list[Shape]:
    """The Spectrogram ConvNet of Côté-Allard et al. (2020), section III-C.

    The paper's kernels take its 10 x 24 input to 1 x 1. They shrink in proportion for a smaller
    input. What is left of a larger one is flattened, as averaging would forget the electrode.
    """
    if len(shape) != 3:
        raise InputError("the convnet network needs the spectrogram features")
    heights, widths = _fit_kernels((4, 3, 3, 3), shape[0]), _fit_kernels((7, 7, 7, 6), shape[1])
    maps = (shape[2], 16, 32, 64, 128)
    return list(zip(maps[1:], heights, widths, maps[:-1], strict=True))


def _tcn(shape: Shape) -> list[Shape]:
    """The temporal convolutional network of Côté-Allard et al. (2021), section III-B."""
    if len(shape) != 3 or shape[2] != 1 or shape[1] < 10:
        raise InputError("the tcn network needs the raw features, of at least 10 samples a window")
    maps, heights = (1, 16, 32, 64), _fit_kernels((4, 4, 4), shape[0])
    return list(zip(maps[1:], heights, (10, 10, 10), maps[:-1], strict=True))


def _fit_kernels(kernels: Shape, size: int) -> list[int]:
    fitted = list(kernels)
    while sum(fitted) - len(fitted) >= size:
        index = max(reversed(range(len(fitted))), key=lambda i: (fitted[i] - 1) / (kernels[i] - 1))
        fitted[index] -= 1
    return fitted


ARCHITECTURES = {
    LINEAR: Architecture(
        partial(_closed_form, LINEAR, _MAX_LINEAR_FEATURES), learning_rate=0.002515
    ),
    LAPLACE: Architecture(
        partial(_closed_form, LAPLACE, _MAX_LAPLACE_FEATURES), learning_rate=0.002515
    ),
    "dnn": Architecture(_dnn, learning_rate=0.002515),
    # Its time is nearly all convolutions, which cost the same for every window of a batch.
    "convnet": Architecture(_convnet, learning_rate=0.001316, least_batch=128),
    # The paper's batches of 512 would be a whole calibration, at a second a step on a CPU.
    "tcn": Architecture(_tcn, learning_rate=0.002233, batch=64, dilations=(1, 2, 4)),
}
DEFAULT_FEATURES, ENVELOPE_FEATURES = "moments", "envelope"
DEFAULT_ARCHITECTURES = {
    "moments": LINEAR,
    "tsd": "dnn",
    "spectrogram": "convnet",
    "raw": "tcn",
    "envelope": LAPLACE,
}


def default_features(envelope: bool) -> str:
    return ENVELOPE_FEATURES if envelope else DEFAULT_FEATURES


def architecture(name: str) -> Architecture:
    if name not in ARCHITECTURES:
        raise InputError(f"unknown network {name!r}; this Myoloop has {', '.join(ARCHITECTURES)}")
    return ARCHITECTURES[name]
