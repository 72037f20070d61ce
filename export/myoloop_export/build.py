"""Assembles a checked bundle."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from myoloop_edge.data.simulator import Wearing
from myoloop_edge.dsp.health import Watch
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.bundle import Bundle, SelfTest
from myoloop_edge.inference.decisions import DecisionRule
from myoloop_edge.inference.engines import with_self_test
from myoloop_edge.inference.parts.base import Part
from myoloop_edge.util.arrays import Array
from myoloop_export.examples import Examples
from myoloop_export.network import FloatNetwork
from myoloop_export.onnx_model import write_onnx
from myoloop_export.parity import check_loss, check_runtimes, logit_tolerance
from myoloop_export.quantise import quantise
from myoloop_export.tflite import write_tflite

_CALIBRATION_WINDOWS, _PARITY_WINDOWS, _SELF_TEST_WINDOWS = 2048, 64, 4


def build_bundle(
    gestures: tuple[str, ...],
    settings: FeatureSettings,
    network: FloatNetwork,
    rule: DecisionRule,
    watch: Watch,
    examples: Examples,
    about: dict[str, Any],
    parts: Sequence[Part] = (),
) -> Bundle:
    """Quantise on `examples` and write every format. Raises CheckError if the result is broken."""
    examples = examples.spread(_CALIBRATION_WINDOWS)
    scaling, graph = quantise(network, examples.features_q16)
    expected = network.probabilities(examples.features_q16)
    loss = check_loss(graph, scaling(examples.features_q16), expected, examples.labels)

    emg = _self_test_signal(settings, float(np.median(examples.level_q6)))
    blank = SelfTest(emg, np.empty(0), np.empty(0), logit_tolerance(graph))
    tflite, onnx = write_tflite(graph), write_onnx(graph)
    bundle = Bundle(gestures, settings, scaling, graph, rule, watch, blank, tflite, onnx, about)
    bundle = with_self_test(bundle.with_parts(*parts))
    probes = np.concatenate(
        [examples.spread(_PARITY_WINDOWS).features_q16, bundle.self_test.features_q16]
    )
    misses = check_runtimes(graph, tflite, onnx, scaling(probes))
    return replace(bundle, about={**about, "quantisation": loss, "logit_difference": misses})


def _self_test_signal(settings: FeatureSettings, level_q6: float) -> Array:
    """Simulated signal about as strong as the wearer's, so that a bundle holds none of theirs."""
    samples = settings.window + (_SELF_TEST_WINDOWS - 1) * settings.hop
    if settings.name == "envelope":
        # From just under rest to a hard grip, which is 16 knees above it.
        rest, knee = settings.table
        knees = np.random.default_rng(0).uniform(-1, 16, (samples, settings.channels))
        return _as_counts(rest + knee * knees)
    wearing = Wearing(channels=settings.channels, rate_hz=settings.rate_hz)
    emg = wearing.record(1, 1.0, gestures=["flexion"]).signal.emg[-samples:].astype(float)
    mean_counts = max(level_q6 / (64 * settings.window * settings.channels), 2.0)
    return _as_counts(emg * mean_counts / np.abs(emg).mean())


def _as_counts(values: Array) -> Array:
    counts: Array = np.rint(values).clip(-32768, 32767).astype(np.int16)
    return counts
