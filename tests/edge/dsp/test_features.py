import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from myoloop_edge import Signal
from myoloop_edge.dsp.features import FEATURE_SETS, feature_set
from myoloop_edge.dsp.filtering import SIGNAL_LIMIT_Q6
from myoloop_edge.inference.frontend import Frontend, extract
from myoloop_host.bench.floating import FLOAT_FEATURES, float_features
from myoloop_host.model.feature_design import design_features

each_feature_set = pytest.mark.parametrize("name", FEATURE_SETS)


def design(name, channels=10, rate_hz=1000, notch_hz=None):
    return design_features(name, Signal(np.zeros((1, channels)), rate_hz, "ring"), notch_hz)


def relative_error(found, expected):
    """For each feature, the median error as a share of its spread over the windows."""
    return np.median(np.abs(found - expected), axis=0) / expected.std(axis=0)


@pytest.fixture(scope="module")
def reference(shared):
    return dict(np.load(shared / "reference/features.npz"))


def integer_features(name, windows):
    return feature_set(design(name))(np.rint(windows * 64).astype(np.int64)) / 2**16


def test_every_tsd_value_matches_the_authors(reference):
    found = integer_features("tsd", reference["windows"])
    assert relative_error(found, reference["tsd"]).max() < 0.01


def test_every_spectrogram_value_matches_the_authors(reference):
    found = np.exp(integer_features("spectrogram", reference["windows"])).reshape(22, 10, 24, 4)
    assert relative_error(found.transpose(0, 3, 1, 2), reference["spectrogram"]).max() < 0.01


def test_the_float_yardstick_is_the_authors(reference):
    tsd = FLOAT_FEATURES["tsd"](reference["windows"], design("tsd"))
    assert np.allclose(tsd, reference["tsd"])
    logs = FLOAT_FEATURES["spectrogram"](reference["windows"], design("spectrogram"))
    magnitudes = np.exp(logs).reshape(22, 10, 24, 4).transpose(0, 3, 1, 2)
    assert np.allclose(magnitudes, reference["spectrogram"])


@each_feature_set
@pytest.mark.parametrize(("path", "limit"), [("shift/s00", 0.05), ("3dc/s04", 0.01)])
def test_filter_and_features_follow_float_on_real_signal(shared, name, path, limit):
    """A Myo at rest spans two or three counts, and TSD takes the logarithm of each sample."""
    signal = Signal.load(shared / "data" / path / "01-test.npz")
    # The notches take about a third of that little signal, so rounding weighs more.
    for notch_hz, allowed in ((0, limit), (None, 1.5 * limit)):
        settings, emg = design_features(name, signal, notch_hz), signal.emg[:15_000]
        errors = relative_error(extract(settings, emg).features_q16, float_features(settings, emg))
        assert errors.max() < allowed


@each_feature_set
@given(
    channels=st.integers(1, 5),
    rate_hz=st.sampled_from([40, 130, 200, 500, 1000, 2048]),
    cuts=st.lists(st.floats(0, 1), max_size=30),
    bits=st.integers(1, 15),
)
def test_block_size_changes_nothing(name, channels, rate_hz, cuts, bits):
    settings = design(name, channels, rate_hz, 50 if rate_hz > 125 else None)
    shape = (settings.window + 5 * settings.hop + 1, channels)
    emg = np.random.default_rng(bits).integers(-(2**bits), 2**bits, shape).astype(np.int16)
    frontend, whole = Frontend(settings), extract(settings, emg)
    blocks = np.split(emg, sorted(int(cut * len(emg)) for cut in cuts))
    parts = [windows for block in blocks for windows in frontend.push(block)]
    assert len(whole.level_q6) == 6
    assert np.array_equal(np.concatenate([one.features_q16 for one in parts]), whole.features_q16)
    assert np.array_equal(np.concatenate([one.level_q6 for one in parts]), whole.level_q6)


@each_feature_set
@pytest.mark.parametrize(("channels", "rate_hz"), [(1, 200), (2, 40), (3, 20_000), (64, 1000)])
def test_flat_and_full_scale_signals_give_bounded_features(name, channels, rate_hz):
    settings = design(name, channels, rate_hz)
    time = np.arange(settings.window + settings.hop)[:, None] + np.arange(channels)
    signals = [0 * time, 0 * time + 32767]
    signals += [np.where(time // period % 2, 32767, -32768) for period in (1, 3, 40)]
    features = [extract(settings, emg.astype(np.int16)).features_q16 for emg in signals]
    assert np.array_equal(features[0], features[1])
    assert max(np.abs(one).max() for one in features) < 2**23


@each_feature_set
def test_the_largest_filtered_values_do_not_overflow(name):
    """An overflow would wrap, and land far from the float result."""
    settings, random = design(name, 4, 20_000), np.random.default_rng(0)
    signs = (-1) ** (np.arange(settings.window) + np.arange(4)[:, None])
    sizes = random.uniform(0.5, 1, (1, *signs.shape)) ** np.arange(1, 5)[:, None]
    windows_q6 = (SIGNAL_LIMIT_Q6 * signs * sizes).astype(np.int64)
    expected = FLOAT_FEATURES[name](windows_q6 / 64, settings)
    assert np.abs(feature_set(settings)(windows_q6) / 2**16 - expected).max() < 0.05


@each_feature_set
def test_no_float_array_is_ever_formed(name):
    class IntegersOnly(np.ndarray):
        def __array_finalize__(self, _):
            assert self.dtype.kind in "iub"

    settings = design(name)
    windows_q6 = np.random.default_rng(0).integers(-9999, 9999, (2, 10, settings.window))
    assert feature_set(settings)(windows_q6.view(IntegersOnly)).dtype.kind == "i"


def test_windows_are_never_all_copied_out():
    settings = design("tsd", 8, 200)
    emg = np.random.default_rng(0).integers(-99, 99, (20_000, 8)).astype(np.int16)
    tracemalloc.start()
    features_q16 = extract(settings, emg).features_q16
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    all_windows = len(features_q16) * 36 * settings.window * 8
    assert peak - features_q16.nbytes < all_windows / 4
