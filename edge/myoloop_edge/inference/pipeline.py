"""The live path: samples in, decisions out."""

from dataclasses import replace

import numpy as np

from myoloop_edge.data.recording import as_counts
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import Decision, as_decision
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.inference.parts.gate import Gate
from myoloop_edge.inference.parts.tracker import Tracker
from myoloop_edge.inference.parts.wearer import moment_settings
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
        gate: float | None = None,
        track: bool = True,
    ) -> "Pipeline":
        """Open a bundle, once its checksums and its self-test pass.

        Args:
            path: A bundle, as written by `myoloop export`.
            reject_below: The confidence, from 0 to 1, under which a window votes for no gesture. By
                default the bundle's; 0 turns rejection off.
            vote_ms: The span of the majority vote, from 0 to 2000. By default the bundle's; 0 turns
                the vote off.
            runtime: "core" for the C core, or "litert" for numpy and TFLite. By default the core,
                if it is built.
            gate: The strictness of the gate, from 0 to 16. Above 1 there are fewer false commands
                and more missed gestures. By default the bundle's; 0 turns the gate off.
            track: Whether to find and follow how the band sits. False freezes the bundle: it then
                learns nothing as it runs. A bundle of version 1 is always frozen.

        Returns:
            A pipeline at sample 0 of a new stream.

        Raises:
            InputError: The file is not a whole bundle, the bundle fails its self-test, or an option
                cannot be used.
        """
        bundle = Bundle.load(path).with_gate(gate)
        rule = replace(
            bundle.rule,
            reject_below=bundle.rule.reject_below if reject_below is None else reject_below,
            vote_ms=bundle.rule.vote_ms if vote_ms is None else vote_ms,
        )
        return Pipeline(replace(bundle if track else bundle.frozen(), rule=rule), runtime)

    @property
    def gestures(self) -> tuple[str, ...]:
        """The names that a decision can have, in the order of the network's outputs."""
        return self._bundle.gestures

    @property
    def channels(self) -> int:
        """How many channels `push` takes."""
        return self._bundle.settings.channels

    @property
    def rate_hz(self) -> float:
        """The sample rate that `push` assumes."""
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
        """Start a new stream at sample 0. Call it after a gap in the signal.

        What the tracker has learnt about the band is kept. Load the bundle again to drop it.
        """
        self._engine.reset()
        self._start = 0

    def push(self, samples: Array) -> list[Decision]:
        """Take the next samples of the stream, and decide each window that they complete.

        Args:
            samples: int16 counts, samples x channels, of any length. How the stream is cut into
                blocks changes no decision.

        Returns:
            A `Decision` for each completed window, oldest first. The list may be empty.

        Raises:
            InputError: The samples are not whole int16 counts, or have other channels.
        """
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


def with_gate(old: Pipeline, strictness: float) -> Pipeline:
    """The same bundle with its gate this strict, and with all that the tracker has learnt."""
    new = Pipeline(old._bundle.with_gate(strictness))
    if learnt := old._engine.learnt():
        new._engine.recall(learnt)
    return new


def has_gate(pipeline: Pipeline) -> bool:
    return pipeline._bundle.find(Gate) is not None and pipeline._bundle.rule.gate > 0


def hand_over(old: Pipeline, new: Pipeline) -> None:
    """Let a new bundle's tracker start from what another's has seen of the same armband.

    It is given the postures, not the placement: each bundle has the band somewhere else, and the
    new one may have been made from an older wearing.
    """
    earlier, later = old._bundle.find(Tracker), new._bundle.find(Tracker)
    if earlier is None or later is None or not _describe_alike(settings_of(old), settings_of(new)):
        return
    before, after = earlier.follower(old._bundle), later.follower(new._bundle)
    before.state.read(old._engine.learnt())
    after.take_over(before)
    new._engine.recall(after.state.to_bytes())


def _describe_alike(old: FeatureSettings, new: FeatureSettings) -> bool:
    """Whether the same signal has the same moments under both."""
    old, new = moment_settings(old), moment_settings(new)
    return old.describe() == new.describe() and np.array_equal(old.table, new.table)
