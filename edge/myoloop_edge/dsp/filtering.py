"""The streaming fixed-point filter: a cascade of direct-form-I second-order sections.

For each section, with Q28 coefficients and Q12 signal,

    y[t] = (b0 x[t] + b1 x[t-1] + b2 x[t-2] - a1 y[t-1] - a2 y[t-2] + 2**27) >> 28

An int16 sample is at most 2**27 in Q12. The host designs cascades that amplify no input more than
eightfold at any section, so every value fits int32. The coefficients of a section sum to less
than 2**32 in magnitude, so the sum fits int64.
"""

import numpy as np

from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

COEFFICIENT_BITS = 28
STATE_BITS = 12
SIGNAL_BITS = 6
"""Fractional bits of the filter's output. Whole counts would distort features of weak signal."""
SIGNAL_LIMIT_Q6 = (1 << 22) - 1
"""The output saturates at twice the int16 range."""
MAX_SECTIONS = 8


def check_sections(sections_q28: Array) -> None:
    if len(sections_q28) > MAX_SECTIONS:
        raise InputError(f"the filter has more than {MAX_SECTIONS} sections")
    one = 1 << COEFFICIENT_BITS
    for *b, a1, a2 in sections_q28.tolist():
        if not (a2 < one and abs(a1) < one + a2 and sum(map(abs, b)) <= 8 * one):
            raise InputError("the filter is unstable or its coefficients are out of range")


class Filter:
    """Filters blocks of any length, with the same result however the samples are cut.

    It starts as if the first sample had always been there, so that an offset makes no transient.

    To cost one matrix product a sample, the sections run side by side, each one sample behind
    the last: row `t` of the history holds sample `t - n` of node `n`, where node 0 is the input
    and node `n` is the output of section `n`. A last node holds the rounding constant.
    """

    def __init__(self, sections_q28: Array) -> None:
        self._depth = len(sections_q28)
        taps = np.zeros((self._depth, 3, self._depth + 2), dtype=np.int64)
        for node, (b0, b1, b2, a1, a2) in enumerate(sections_q28.tolist()):
            taps[node, :, node] = b2, b1, b0
            taps[node, 1:, node + 1] = -a2, -a1
            taps[node, 0, -1] = 1
        self._taps = taps.reshape(self._depth, 3 * (self._depth + 2))
        self._state: Array | None = None
        self._fresh: Array | slice = slice(None)

    def restart(self, channels: Array) -> None:
        """Let the channels in this mask start afresh at the next sample, after a push."""
        self._fresh = channels

    def push(self, samples: Array) -> Array:
        """Filter at least one sample: int16 counts in, int64 Q6 out, both samples x channels."""
        count, channels = samples.shape
        depth, nodes = self._depth, self._depth + 2
        history = np.zeros((3 + count + depth, nodes, channels), dtype=np.int64)
        history[:, -1] = 1 << (COEFFICIENT_BITS - 1)
        history[3 : 3 + count, 0] = samples
        history[:, 0] <<= STATE_BITS
        if self._state is not None:
            history[:3] = self._state
        history[:3, 1:-1, self._fresh] = 0
        history[:3, 0, self._fresh] = history[3, 0, self._fresh]
        self._fresh = slice(0)

        rows, shift, multiply = history.reshape(-1, channels), np.int64(28), self._taps.dot
        for first in range(0, (count + depth) * nodes, nodes):
            end = first + 3 * nodes
            np.right_shift(multiply(rows[first:end]), shift, rows[end + 1 : end + 1 + depth])

        # The last `depth` rows only flushed the later sections; the next block computes them anew.
        self._state = history[count : count + 3].copy()
        drop = STATE_BITS - SIGNAL_BITS
        output_q6 = (history[3 + depth :, depth] + (1 << (drop - 1))) >> drop
        saturated: Array = np.maximum(np.minimum(output_q6, SIGNAL_LIMIT_Q6), -SIGNAL_LIMIT_Q6)
        return saturated
