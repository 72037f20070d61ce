"""The two ways to run a bundle: wholly in the C core, or in numpy around a network runtime."""

import logging
from collections.abc import Callable, Generator, Iterator
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from myoloop_edge.dsp.latches import ChannelLatch, FaultLatch
from myoloop_edge.inference import core
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image
from myoloop_edge.inference.decisions import (
    Decider,
    Outcome,
    bits_of,
    softmax_table_q15,
    top_and_confidence_q15,
)
from myoloop_edge.inference.frontend import Frontend
from myoloop_edge.inference.litert import Interpreter, installed_runtime
from myoloop_edge.inference.parts.base import Batch
from myoloop_edge.inference.parts.stand_in import StandIn
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

log = logging.getLogger("myoloop")


class Trace(NamedTuple):
    """Every stage of one window."""

    features_q16: Array
    logits: Array
    outcome: Outcome
    tracker_crc32: int
    """Of the tracker's state after this window; 0 for a frozen bundle."""


class Engine(Protocol):
    """Takes C-contiguous int16 samples x channels."""

    @property
    def name(self) -> str: ...
    @property
    def exact(self) -> bool:
        """Whether its logits are TFLite Micro's."""

    def reset(self) -> None:
        """Start a new stream after a gap."""

    def forget(self) -> None:
        """Start a new stream, and drop all that was learnt from the signal so far."""

    def learnt(self) -> bytes:
        """The tracker's state, or nothing for a frozen bundle."""

    def recall(self, learnt: bytes, /) -> None:
        """Put the tracker in a state that it, or the specification, has given for this bundle."""

    def push(self, samples: Array, /) -> list[Outcome]: ...
    def trace(self, samples: Array, /) -> list[Trace]: ...


class CoreEngine:
    name, exact = "C core", True

    def __init__(self, bundle: Bundle) -> None:
        self._stream = core.open_stream(bundle_image(bundle))
        self.reset, self.push = self._stream.reset, self._stream.push
        self.forget = self._stream.forget
        self.learnt, self.recall = self._stream.learnt, self._stream.recall

    def trace(self, samples: Array) -> list[Trace]:
        return [
            Trace(np.frombuffer(features, np.int32), np.frombuffer(logits, np.int8), outcome, crc32)
            for outcome, features, logits, _, crc32 in self._stream.trace(samples)
        ]


class NumpyEngine:
    """Without an `interpreter` the network runs in numpy too, and this is the specification."""

    def __init__(self, bundle: Bundle, interpreter: Interpreter | None = None) -> None:
        self.name = f"numpy and {interpreter.name}" if interpreter else "numpy"
        self.exact = interpreter is None
        self._bundle, self._stand_in = bundle, bundle.find(StandIn)
        self._network: Callable[[Array], Array] = (interpreter or bundle.graph).run
        self._softmax_q15 = softmax_table_q15(bundle.graph.layers[-1].output.scale)
        self.forget()

    def forget(self) -> None:
        self._stages = [part.start(self._bundle) for part in self._bundle.parts]
        self.reset()

    def reset(self) -> None:
        self._frontend = Frontend(self._bundle.settings)
        self._fault_latch = (ChannelLatch if self._stand_in else FaultLatch)(self._bundle.settings)
        self._decider = Decider(self._bundle.rule, self._bundle.settings)
        for stage in self._stages:
            stage.reset()

    def learnt(self) -> bytes:
        return b"".join(stage.learnt() for stage in self._stages)

    def recall(self, learnt: bytes) -> None:
        for stage in self._stages:
            stage.recall(learnt)

    def push(self, samples: Array) -> list[Outcome]:
        return [trace.outcome for trace in self._run(samples)]

    def trace(self, samples: Array) -> list[Trace]:
        return list(self._run(samples))

    def _run(self, samples: Array) -> Iterator[Trace]:
        while len(samples):
            samples = samples[(yield from self._run_to_restart(samples)) :]

    def _run_to_restart(self, samples: Array) -> Generator[Trace, None, int]:
        """Returns how many samples it took: all, unless the filter had to start afresh."""
        hop = self._bundle.settings.hop
        taken = self._frontend.missing - hop
        for raw, filtered_q6 in self._frontend.cut(samples):
            seen = self._bundle.watch.faults(raw, filtered_q6, self._stand_in is not None)
            faults, restart = self._fault_latch.hold(seen)
            count = len(faults)
            windows = self._frontend.describe(filtered_q6[:count])
            batch = Batch(filtered_q6[:count], windows.level_q6, windows.features_q16, faults)
            yield from self._decide(batch)
            taken += count * hop
            if restart is not None:
                self._frontend.restart_after(raw[:count], filtered_q6[:count], restart)
                return taken
        return len(samples)

    def _decide(self, batch: Batch) -> Iterator[Trace]:
        if self._stand_in:
            self._stand_in.admit(batch, self._frontend.channel_levels_q6(batch.filtered_q6))
        fatal_faults = batch.faults * batch.stopped[:, None]
        batch.stopped |= batch.level_q6 <= self._bundle.rule.silence_q6
        for stage in self._stages:
            stage.before_network(batch)
        logits = self._network(self._bundle.scaling(batch.features_q16))
        batch.top, batch.confidence_q15 = top_and_confidence_q15(logits, self._softmax_q15)
        for stage in self._stages:
            stage.before_vote(batch)
        outcomes = self._decider.decide(
            batch.top,
            batch.confidence_q15,
            batch.level_q6,
            fatal_faults,
            batch.withheld if self._stages else None,
        )
        if self._stages:
            out = (batch.faults != 0) & (self._stand_in is not None)
            columns = batch.settled.tolist(), batch.turn_degrees.tolist(), map(bits_of, out)
            outcomes = [
                outcome._replace(settled=int(settled), turn_degrees=turn, channels_out=bits)
                for outcome, settled, turn, bits in zip(outcomes, *columns, strict=True)
            ]
        for stage in self._stages:
            outcomes = stage.after_vote(batch, outcomes)
        return map(Trace, batch.features_q16, logits, outcomes, batch.tracker_crc32)


def with_self_test(bundle: Bundle) -> Bundle:
    """The bundle, expecting of its self-test's signal what the specification makes of it."""
    features_q16, logits, *_ = zip(*NumpyEngine(bundle).trace(bundle.self_test.emg), strict=True)
    test = replace(bundle.self_test, features_q16=np.array(features_q16), logits=np.array(logits))
    return replace(bundle, self_test=test)


def open_engine(bundle: Bundle, runtime: str | None = None) -> Engine:
    """A fresh engine that has passed the bundle's self-test."""
    if runtime not in (None, "core", "litert"):
        raise InputError(f"unknown runtime {runtime!r}; use core or litert")
    engine: Engine
    if runtime == "core" or (runtime is None and core.is_available()):
        engine = CoreEngine(bundle)
    elif installed_runtime():
        engine = NumpyEngine(bundle, Interpreter(bundle.tflite))
    else:  # As on a Pi, whose base install has no TFLite runtime.
        if runtime == "litert":
            log.warning("no TFLite runtime is installed, so the network runs in numpy")
        engine = NumpyEngine(bundle)
    expected = bundle.self_test
    traces = engine.trace(np.ascontiguousarray(expected.emg))
    if not np.array_equal([trace.features_q16 for trace in traces], expected.features_q16):
        raise InputError("the bundle fails its self-test: the features differ")
    miss = np.abs(np.array([trace.logits for trace in traces], dtype=int) - expected.logits).max()
    if miss > (allowed := 0 if engine.exact else expected.tolerance):
        raise InputError(
            f"the bundle fails its self-test: on {engine.name} a logit is off by {miss}, "
            f"and {allowed} is allowed"
        )
    engine.forget()
    return engine
