"""The live path: samples in, decisions out."""

from dataclasses import replace

import numpy as np

from myoloop_edge.arrays import Array
from myoloop_edge.bundle import Bundle
from myoloop_edge.decisions import Decider, Decision, softmax_table_q15, top_and_confidence_q15
from myoloop_edge.errors import InputError
from myoloop_edge.files import PathLike
from myoloop_edge.frontend import Frontend, extract
from myoloop_edge.litert import Interpreter
from myoloop_edge.recording import as_counts


class Pipeline:
    """Runs one bundle on one stream. Make it with `Pipeline.load`, and use it from one thread."""

    def __init__(self, bundle: Bundle) -> None:
        self._bundle = bundle
        self._interpreter = Interpreter(bundle.tflite)
        self._softmax_q15 = softmax_table_q15(bundle.graph.layers[-1].output.scale)
        self._test_itself()
        self.reset()

    @staticmethod
    def load(
        path: PathLike, *, reject_below: float | None = None, vote_ms: float | None = None
    ) -> "Pipeline":
        """Open a bundle, once its checksums and its self-test pass.

        `reject_below` is the confidence under which a window does not vote, and `vote_ms` the
        span of the majority vote. They default to the bundle's; 0 turns either off.
        """
        bundle = Bundle.load(path)
        rule = replace(
            bundle.rule,
            reject_below=bundle.rule.reject_below if reject_below is None else reject_below,
            vote_ms=bundle.rule.vote_ms if vote_ms is None else vote_ms,
        )
        return Pipeline(replace(bundle, rule=rule))

    @property
    def gestures(self) -> tuple[str, ...]:
        return self._bundle.gestures

    @property
    def channels(self) -> int:
        return self._bundle.settings.channels

    @property
    def rate_hz(self) -> float:
        return self._bundle.settings.rate_hz

    def reset(self) -> None:
        """Start a new stream at sample 0. Call it after a gap in the signal."""
        self._frontend = Frontend(self._bundle.settings)
        self._decider = Decider(self._bundle.rule, self._bundle.settings, self.gestures)

    def push(self, samples: Array) -> list[Decision]:
        """Take int16 samples x channels, of any length, and decide each window they complete."""
        samples = as_counts(samples)
        if samples.shape[1] != self.channels:
            raise InputError(
                f"the samples have {samples.shape[1]} channels, but the model takes {self.channels}"
            )
        decisions = []
        for windows in self._frontend.push(samples):
            logits = self._interpreter.run(self._bundle.scaling(windows.features_q16))
            top, confidence_q15 = top_and_confidence_q15(logits, self._softmax_q15)
            decisions += self._decider.decide(top, confidence_q15, windows.level_q6)
        return decisions

    def _test_itself(self) -> None:
        expected = self._bundle.self_test
        features_q16 = extract(self._bundle.settings, expected.emg).features_q16
        if not np.array_equal(features_q16, expected.features_q16):
            raise InputError("the bundle fails its self-test: the features differ")
        logits = self._interpreter.run(self._bundle.scaling(features_q16))
        miss = np.abs(logits.astype(int) - expected.logits).max()
        if miss > expected.tolerance:
            raise InputError(
                f"the bundle fails its self-test: on {self._interpreter.name} a logit is off by "
                f"{miss}, and {expected.tolerance} is allowed"
            )
