import numpy as np
import pytest
from scipy.signal import lfilter

from myoloop_edge.inference.labels import window_labels
from myoloop_host import Baseline
from myoloop_host.evaluation import baselines


def values(describe, samples):
    return np.hstack(describe(np.array(samples, dtype=float)[None, None]))[0]


def test_td_by_hand():
    assert values(baselines.td, [1, -2, -1, 3, 2]).tolist() == [1.8, 2, 2, 9]


def test_lsf9_by_hand():
    x = np.array([1, -4, 0.9, 1])
    l_scale = np.abs(x[:, None] - x).sum() / (2 * 4 * 3)
    squares = 25 + 4.9**2 + 0.01
    expected = [l_scale, np.log10(squares) / 2, (4 + 0.9**0.5) / 4, 2, 2]
    expected += [(18.81 / 4) ** 0.5, 6.9, (squares / 3) ** 0.5, x.var(ddof=1)]
    assert values(baselines.lsf9, x) == pytest.approx(expected)


def test_sample_entropy_counts_matching_runs():
    x = np.random.default_rng(0).normal(size=120)

    def matches(length):
        runs = [x[n : n + length] for n in range(len(x) - 2)]
        near = [np.abs(a - b).max() <= 0.2 * x.std() for n, a in enumerate(runs) for b in runs[:n]]
        return 1 + sum(near)

    assert baselines.sample_entropy(x[None, None]) == pytest.approx(np.log(matches(2) / matches(3)))


def test_the_cepstrum_of_a_one_pole_filter():
    x = lfilter([1], [1, -0.6], np.random.default_rng(0).normal(size=50_000))
    expected = [0.6**n / n for n in (1, 2, 3, 4)]
    assert values(baselines.cepstrum, x) == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(("cycles", "level"), [(0.4, 0), (0.18, 1), (0.09, 2)])
def test_ninapro_counts_each_sample_and_places_a_tone_in_its_octave(cycles, level):
    found = values(baselines.ninapro, np.sin(2 * np.pi * cycles * np.arange(400)))
    assert found[4:24].sum() == 400
    assert found[24:].argmax() == level


def test_tdpsd_is_an_orientation():
    found = values(baselines.tdpsd, np.random.default_rng(0).normal(size=150))
    assert len(set(found)) == 6
    assert np.abs(found).max() <= 1


@pytest.mark.parametrize("name", baselines.BASELINES)
def test_each_reads_its_own_wearing_despite_a_flat_channel(record, name):
    fit, test = record(3), record(seed=1)
    fit.signal.emg[:, 2] = test.signal.emg[:, 2] = 0
    baseline = Baseline(name, [fit])
    truth = window_labels(baseline.settings, test.label)
    assert np.mean((baseline.probabilities(test.signal).argmax(axis=1) == truth)[truth >= 0]) > 0.85
