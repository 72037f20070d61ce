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
from myoloop_edge.inference.parts.factors import Factors
from myoloop_edge.inference.parts.gate import Gate, Region
from myoloop_edge.inference.parts.stand_in import Predicted, StandIn, predicts_features
from myoloop_edge.inference.parts.tracker import Tracker
from myoloop_edge.inference.parts.wake import Wake
from myoloop_edge.inference.parts.wearer import Wearer, moment_settings
from myoloop_edge.inference.tracking.atlas import Atlas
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
                random.choice([2e4, 4e4])  # The stronger clips.
                * np.sin(2 * np.pi * random.choice([50, 60]) * time / settings.rate_hz),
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


def random_int16(random, *shape):
    return (random.integers(-(2**15), 2**15, shape) >> random.integers(8)).astype(np.int16)


def random_factors(random, moments, directions):
    spreads_q8 = 2 ** random.uniform(0, random.choice([8, 15]), moments)
    return Factors(spreads_q8.astype(np.int16), random_int16(random, directions, moments))


def random_stand_in(random, bundle, emg):
    def predicted(count):
        pairs = random.integers(channels, size=(count, 2), dtype=np.uint8)
        return Predicted(pairs, random.integers(-(2**23), 2**23, count, np.int32))

    channels, moments = bundle.settings.channels, bundle.need(Wearer).means_q16.shape[1]
    features = len(bundle.scaling.offset_q16) * predicts_features(bundle.settings)
    dead = np.append(0, random.random(channels - 1) < 0.15).astype(np.uint8)
    directions = random.integers(17)
    return StandIn(
        int(random.integers(channels - dead.sum())),
        dead,
        random_factors(random, moments, directions),
        predicted(moments),
        predicted(features),
        random_int16(random, features, directions),
    )


def random_gate(random, bundle, emg):
    """Its limits are distances of the signal's windows, so that some pass and some do not."""
    moments_q16 = extract(moment_settings(bundle.settings), emg).features_q16
    directions, borders, regions = random.integers(17), random.integers(3), []
    for mean_q16 in bundle.need(Wearer).means_q16:
        factors = random_factors(random, len(mean_q16), directions)
        distances_q8 = factors.distances_q8(factors.deviations_q8(moments_q16 - mean_q16))
        limit_q8 = min(int(random.choice(distances_q8) * random.uniform(0.2, 1)), 2**32 - 1)
        normals_q14 = random_int16(random, borders, len(mean_q16))
        reaches_q8 = random.integers(-100, 1000, borders, np.int32)
        regions.append(Region(limit_q8, factors, normals_q14, reaches_q8))
    return Gate(tuple(regions))


def random_tracker(random, bundle, emg):
    """Its means are patterns of the signal, and its blocks short, so that it soon learns."""
    moments_q16 = extract(moment_settings(bundle.settings), emg).features_q16
    channels, moments = bundle.settings.channels, moments_q16.shape[1]
    count, orders, slides = random.integers(1, [min(moments, 100) + 1, 7, 4])

    def order():
        placed = np.append(random.permutation(channels), channels + random.permutation(rest))
        return np.append(random.permutation(count), count + placed)

    rest = moments - channels
    atlas = Atlas(
        random.integers(moments, size=count, dtype=np.int16),
        random.integers(-2000, 2000, count, np.int16),
        random_int16(random, count, count) >> int(random.integers(6, 12)),
        np.array([order() for _ in range(orders)], dtype=np.int16),
        np.zeros((slides, 5, count + moments), dtype=np.int16),
        random.integers(-180, 181, orders * slides, np.int16),
    )
    patterns = [atlas.pattern(one, channels) for one in (moments_q16 >> 6).clip(-12288, 12288)]
    atlas.means[:] = random.choice(patterns, (slides, 5))
    return Tracker(atlas, int(random.integers(2, 4)))


def random_wake(random, bundle, emg):
    return Wake(int(random.integers(1, 5)))


def with_random_parts(random, bundle, emg):
    """The description of the wearer, and each other part with a chance of a half."""
    bundle = bundle.with_parts(random_wearer(random, bundle, emg))
    for make_part in RANDOM_PARTS:
        if random.integers(2):
            bundle = bundle.with_parts(make_part(random, bundle, emg))
    return bundle


RANDOM_PARTS = [random_tracker, random_stand_in, random_gate, random_wake]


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
        gestures = ("rest" if seed % 5 else "a", *"bcdé")
        bundle = Bundle(gestures, settings, scaling, graph, rule, watch, test, b"", b"", {})
        if seed % 4 or brief:
            bundle = with_random_parts(random, bundle, emg).with_gate(
                random.choice([0, 0.3, 1, 1, 2])
            )
        if brief:
            bundle = bundle.with_parts(random_brief(random, bundle, features_q16))
        return with_self_test(bundle), emg

    return make
