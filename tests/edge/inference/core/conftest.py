import math
from dataclasses import replace

import numpy as np
import pytest

from myoloop_edge import Signal
from myoloop_edge.dsp.features import feature_set
from myoloop_edge.dsp.health import Watch
from myoloop_edge.inference.bundle import Bundle, SelfTest
from myoloop_edge.inference.decisions import NEVER_SILENT, DecisionRule
from myoloop_edge.inference.engines import with_self_test
from myoloop_edge.inference.frontend import Frontend, extract
from myoloop_edge.inference.parts.brief import Brief
from myoloop_edge.inference.parts.wearer import Wearer, moment_settings
from myoloop_host.model.feature_design import design_features


@pytest.fixture(scope="session")
def awkward_signal():
    """A function giving int16 signal whose channels jump between noise, rails, hum and silence."""

    def make(seed, settings, windows=12):
        random = np.random.default_rng(seed)
        time = np.arange(settings.window + (windows - 1) * settings.hop + 1)
        shape = (len(time), settings.channels)
        emg = random.normal(0, 2.0 ** random.uniform(-1, 15, settings.channels), shape)
        for _ in range(random.integers(4)):
            kinds = [
                0 * time + random.integers(-32768, 32768),
                np.where(time // random.integers(1, 9) % 2, 32767, -32768),
                2e4 * np.sin(2 * np.pi * random.choice([50, 60]) * time / settings.rate_hz),
            ]
            rows = slice(*sorted(random.integers(len(time), size=2)))
            emg[rows, random.integers(settings.channels)] = kinds[random.integers(3)][rows]
        return np.clip(emg, -32768, 32767).astype(np.int16)

    return make


def random_wearer(random, bundle, emg):
    """Its means are windows of the signal, so that some windows are near them."""
    moments_q16 = extract(moment_settings(bundle.settings), emg).features_q16
    means_q16 = random.choice(moments_q16, len(bundle.gestures))
    return Wearer(means_q16, (2 ** random.uniform(0, 23, means_q16.shape)).astype(np.int32))


def random_brief(random, bundle, contours_q16):
    """Its means are contours of the signal, so that some peaks are commands and some are not."""
    inputs = bundle.scaling(contours_q16)
    directions_q14 = random.integers(-(2**15), 2**15, (random.integers(4), inputs.shape[1]))
    return Brief(
        int(random.integers(5)),
        int(2 ** random.uniform(0, 12)),
        int(2 ** random.uniform(10, 32)),
        (2 ** random.uniform(0, 32, 5)).astype(np.uint32),
        random.choice(inputs, 5),
        random.choice(inputs, random.integers(3)),
        (directions_q14 >> random.integers(8)).astype(np.int16),
    )


def with_random_parts(random, bundle, emg):
    """The description of the wearer, and each other part with a chance of a half."""
    bundle = bundle.with_parts(random_wearer(random, bundle, emg))
    for make_part in RANDOM_PARTS:
        if random.integers(2):
            bundle = bundle.with_parts(make_part(random, bundle, emg))
    return bundle


RANDOM_PARTS = []


@pytest.fixture(scope="session")
def random_bundle(random_network, awkward_signal):
    """A function giving a bundle with a random armband, network and rule, and signal for it."""

    def make(seed, name, channels=None, rate_hz=None):
        random = np.random.default_rng(seed)
        channels = channels or int(random.integers(1, 7))
        name, brief = name.removeprefix("brief "), name.startswith("brief ")
        envelope = name == "envelope"
        rate_hz = rate_hz or random.choice(
            [10, 25, 39] * envelope + [40, 130, 200, 500, 1000, 2048]
        )
        levels = random.integers(-(2**15), 2**15, (2, channels)) >> seed % 16 if envelope else 0
        layout = random.choice(["ring", "none"]).item()
        signal = Signal(np.zeros((2, channels)) + levels, rate_hz, layout, envelope=envelope)
        notched = seed % 2 and rate_hz > 125 and not envelope
        settings = design_features(name, signal, 50 if notched else None)
        emg = awkward_signal(seed, settings, 70 if brief else 12)
        parts = list(Frontend(settings).push(emg))
        features_q16 = np.concatenate([one.features_q16 for one in parts])
        level_q6 = np.concatenate([one.level_q6 for one in parts])
        if brief:
            settings = replace(settings, brief=True)
            features_q16 = np.tile(features_q16[:, :channels], feature_set(settings).times)
        shape = feature_set(settings).shape
        scaling, graph, _ = random_network(
            seed, len(shape) == 3, 3 / math.prod(shape) ** 0.5, shape
        )
        scaling = replace(scaling, offset_q16=np.median(features_q16, axis=0).astype(np.int32))
        levels_q6 = np.sort(random.choice(level_q6, (5, 2)), axis=1)
        silence_q6 = NEVER_SILENT if envelope and seed % 3 else int(level_q6.min())
        rule = DecisionRule(levels_q6, silence_q6, random.uniform(0, 0.6), seed % 300)
        watch = Watch.everything(channels, rate_hz, settings.window, settings.hop)
        watch.channels[:] = random.choice([0, 1, 1, 1, 2, 3], channels)
        watch.hum_floor_q12[watch.channels == 3] = 2 ** random.integers(20, 52)
        test = SelfTest(emg[:16_384], None, None, 0)
        bundle = Bundle(tuple("abcdé"), settings, scaling, graph, rule, watch, test, b"", b"", {})
        if seed % 4 or brief:
            bundle = with_random_parts(random, bundle, emg)
        if brief:
            bundle = bundle.with_parts(random_brief(random, bundle, features_q16))
        return with_self_test(bundle), emg

    return make
