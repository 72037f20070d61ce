import math

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from myoloop_edge.dsp.fixed import LN2_Q20, LOG2_10_Q20, exp2, log2_q20


def test_constants():
    assert round(math.log(2) * 2**20) == LN2_Q20
    assert round(math.log2(10) * 2**20) == LOG2_10_Q20


@given(st.lists(st.integers(1, 2**63 - 1), min_size=50))
def test_log2_is_accurate_over_all_of_int64(values):
    values = np.array(values)
    assert np.abs(log2_q20(values) / 2**20 - np.log2(values)).max() < 5e-6


def test_log2_of_nothing_is_finite():
    assert log2_q20(np.array([-5, 0, 1, 2, 1 << 62])).tolist() == [0, 0, 0, 1 << 20, 62 << 20]


def test_exp2_rounds_down_and_vanishes():
    values_q20 = np.arange(-40 << 20, 31 << 20, 9973)
    exact = 2.0 ** (values_q20 / 2**20)
    assert np.all(np.abs(exp2(values_q20) - exact) <= 1 + 2e-6 * exact)
    assert not exp2(values_q20[values_q20 < 0]).any()
