"""The live path: samples in, decisions out."""

from dataclasses import replace

from myoloop_edge.data.recording import as_counts
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import Decision, as_decision
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import PathLike


class Pipeline:
    """Runs one bundle on one stream. Make it with `Pipeline.load`, and use it from one thread."""

    def __init__(self, bundle: Bundle, runtime: str | None = None) -> None:
        self._bundle = bundle
        self._engine = open_engine(bundle, runtime)
        self._start = 0

    @staticmethod
    def load(
        path: PathLike,
        *,
        reject_below: float | None = None,
        vote_ms: float | None = None,
        runtime: str | None = None,
    ) -> "Pipeline":
        """Open a bundle, once its checksums and its self-test pass.

        `reject_below` is the confidence under which a window does not vote, and `vote_ms` the
        span of the majority vote. They default to the bundle's; 0 turns either off. `runtime` is
        "core" for the C core or "litert" for numpy and TFLite; by default the core, if it is built.
        """
        bundle = Bundle.load(path)
        rule = replace(
            bundle.rule,
            reject_below=bundle.rule.reject_below if reject_below is None else reject_below,
            vote_ms=bundle.rule.vote_ms if vote_ms is None else vote_ms,
        )
        return Pipeline(replace(bundle, rule=rule), runtime)

    @property
    def gestures(self) -> tuple[str, ...]:
        return self._bundle.gestures

    @property
    def channels(self) -> int:
        return self._bundle.settings.channels

    @property
    def rate_hz(self) -> float:
        return self._bundle.settings.rate_hz

    @property
    def scale(self) -> float | None:
        """What one count of `push` stands for, if the calibration stated it."""
        return self._bundle.settings.scale

    @property
    def runtime(self) -> str:
        """What runs the bundle, in words."""
        return self._engine.name

    def reset(self) -> None:
        """Start a new stream at sample 0. Call it after a gap in the signal."""
        self._engine.reset()
        self._start = 0

    def push(self, samples: Array) -> list[Decision]:
        """Take int16 samples x channels, of any length, and decide each window they complete."""
        samples, settings = as_counts(samples), self._bundle.settings
        if samples.shape[1] != settings.channels:
            raise InputError(
                f"the samples have {samples.shape[1]} channels, but the model takes {self.channels}"
            )
        if not samples.flags.carray:
            samples = samples.copy()
        decisions = []
        for outcome in self._engine.push(samples):
            end = self._start + settings.window
            decisions.append(as_decision(outcome, self._start, end, self._bundle.gestures))
            self._start += settings.hop
        return decisions


def settings_of(pipeline: Pipeline) -> FeatureSettings:
    """For Myoloop's own use: it is a function so that the class gains no public name."""
    return pipeline._bundle.settings
