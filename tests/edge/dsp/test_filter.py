import numpy as np
import pytest
from scipy import signal

from myoloop_edge import InputError, Signal
from myoloop_edge.dsp.filtering import SIGNAL_LIMIT_Q6, Filter, check_sections
from myoloop_host.model.feature_design import design_features

RATES = [40, 100, 200, 250, 500, 991, 1000, 1001, 2048, 4000, 20_000]


def sections(rate_hz, notch_hz=None):
    return design_features("tsd", Signal(np.zeros((1, 1)), rate_hz), notch_hz).sections_q28


def one_sample_at_a_time(sections_q28, samples):
    """The module docstring's formula, in Python's unbounded integers. Also the largest value."""
    values, largest = [int(sample) << 12 for sample in samples], 0
    before = values[0]
    for b0, b1, b2, a1, a2 in sections_q28.tolist():
        x, y = [before, before, *values], [0, 0]
        for t in range(2, len(x)):
            total = b0 * x[t] + b1 * x[t - 1] + b2 * x[t - 2] - a1 * y[-1] - a2 * y[-2]
            y.append((total + 2**27) >> 28)
        values, before, largest = y[2:], 0, max(largest, *map(abs, y))
    return np.clip([(v + 32) >> 6 for v in values], -SIGNAL_LIMIT_Q6, SIGNAL_LIMIT_Q6), largest


@pytest.mark.parametrize(("rate_hz", "high_hz"), [(200, 99), (1000, 495), (2048, 495)])
def test_is_the_papers_butterworth(rate_hz, high_hz):
    emg = np.random.default_rng(0).normal(0, 300, (2000, 3)).astype(np.int16)
    sos = signal.butter(4, [20, high_hz], "bandpass", fs=rate_hz, output="sos")
    expected = signal.sosfilt(sos, emg - emg[0], axis=0)
    assert np.abs(Filter(sections(rate_hz, 0)).push(emg) / 64 - expected).max() < 0.1


@pytest.mark.parametrize("notch_hz", [50, 60])
def test_notch_removes_mains_and_keeps_the_rest(notch_hz):
    tones = 10_000 * np.sin(2 * np.pi * np.outer(np.arange(4000) / 1000, [notch_hz, 120]))
    filtered = Filter(sections(1000, notch_hz)).push(tones.astype(np.int16)) / 64
    hum, other = filtered[2000:].std(axis=0) / tones.std(axis=0)
    assert hum < 0.001
    assert other > 0.99


@pytest.mark.parametrize("rate_hz", [90, 200, 1000, 4000])
def test_both_mains_are_removed_unasked_also_when_the_clock_is_off(rate_hz):
    time_s = np.arange(4 * rate_hz) / rate_hz
    tones = 10_000 * np.sin(2 * np.pi * np.outer(time_s, [49.8, 50.2, 59.8, 60.2]))
    filtered = Filter(sections(rate_hz)).push(tones.astype(np.int16)) / 64
    assert (filtered[rate_hz:].std(axis=0) / tones.std(axis=0)).max() < 0.08


@pytest.mark.parametrize("rate_hz", RATES)
def test_no_input_can_overflow_any_section(rate_hz):
    for notch_hz in (None, 0, 50, 60) if rate_hz > 125 else (None, 0):
        sections_q28 = sections(rate_hz, notch_hz)
        response = signal.unit_impulse(4 * rate_hz + 4000)
        for b0, b1, b2, a1, a2 in sections_q28 / 2**28:
            response = signal.lfilter([b0, b1, b2], [1, a1, a2], response)
            assert np.abs(response).sum() < 8
    # The input that drives the output furthest has the signs of the reversed response.
    worst = np.where(response[1500::-1] > 0, 32767, -32768).astype(np.int16)
    expected, largest = one_sample_at_a_time(sections_q28, worst)
    assert 2**28 < largest < 2**31
    assert np.array_equal(Filter(sections_q28).push(worst[:, None])[:, 0], expected)


def test_an_offset_changes_nothing_from_the_first_sample():
    emg = np.random.default_rng(1).integers(-100, 100, (300, 2)).astype(np.int16)
    plain = Filter(sections(1000)).push(emg)
    assert np.array_equal(Filter(sections(1000)).push(emg + np.int16(32_000)), plain)
    assert not Filter(sections(1000)).push(np.full((300, 2), -32768, dtype=np.int16)).any()


def test_an_unstable_filter_is_refused():
    with pytest.raises(InputError, match="unstable"):
        check_sections(np.array([[1 << 28, 0, 0, 0, 1 << 28]]))


def test_a_notch_beyond_the_band_is_refused():
    with pytest.raises(InputError, match="60 Hz notch"):
        sections(100, 60)
