"""What every feature set provides."""

from typing import Protocol

from myoloop_edge.util.arrays import Array

FEATURE_BITS = 16


class FeatureSet(Protocol):
    shape: tuple[int, ...]
    """Of one window's features, as the network takes them."""
    signals: int
    """How many signals are formed from a window; it sizes the batches."""
    parameters: tuple[int, ...]
    """Up to four int32 values that the C core needs beside the settings."""

    def __call__(self, windows_q6: Array) -> Array:
        """From int64 windows x channels x samples to Q16 windows x features, under 2**23."""
        ...
