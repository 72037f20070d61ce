"""Compares all that a target said with the numpy specification, and finds the first difference."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from myoloop_bridge.protocol import Decided, Notice
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import NO_GESTURE, Outcome
from myoloop_edge.inference.engines import NumpyEngine, Trace
from myoloop_edge.inference.parts.tracker import Tracker
from myoloop_edge.util.arrays import Array
from myoloop_hil.plan import Plan
from myoloop_hil.player import Heard, Log
from myoloop_hil.results import Check

_BLOCK_HOPS = 256


@dataclass
class Stream:
    """Samples `[start, stop)`, which reached the target without a break."""

    start: int
    stop: int
    after_boot: bool = False
    """The target had lost power, and with it all that its tracker had learnt."""


def place(index: int, end: int, settings: FeatureSettings) -> str:
    start = end - settings.window
    return f"window {index} (samples {start} to {end}, {end / settings.rate_hz:.2f} s)"


def compare(bundle: Bundle, plan: Plan, log: Log, traced: bool, litert: bool) -> Check:
    """On LiteRT the logits have the bundle's tolerance; the decisions must follow from them."""
    settings, windows, streams = bundle.settings, log.windows, _streams(log)
    tolerance, worst = bundle.self_test.tolerance if litert else 0, 0
    engine = _Following(bundle, windows) if litert else NumpyEngine(bundle)
    for index, (heard, expected) in enumerate(
        zip_longest(windows, _expected(engine, plan.emg, streams, settings))
    ):
        if heard is None and log.error:
            break
        end = expected[0] if expected else heard.end
        if heard is None or expected is None or heard.end != end:
            stage, how = "windows", _misplaced(heard, expected and end, log)
        else:
            trace = expected[1]
            if litert:
                logits = bundle.graph.run(bundle.scaling(trace.features_q16[None]))[0]
                trace = trace._replace(logits=logits)
            if not (difference := _difference(heard.decided, trace, traced, tolerance)):
                if litert:
                    worst = max(worst, np.abs(heard.decided.logits - logits.astype(int)).max())
                continue
            stage, how = difference
        detail = f"{place(index, end, settings)} first differs at stage {stage}: {how}"
        return Check("reference", "failed", detail, index, stage)
    if unsafe := _unsafe_break(log, streams):
        index = sum(heard.end <= unsafe[0] for heard in windows)
        return Check("reference", "failed", f"before window {index}, {unsafe[1]}", index, "notices")
    if not windows:
        return Check("reference", "skipped" if log.error else "failed", "no window was compared")
    what = "features, logits and decisions" if traced else "decisions"
    if traced and bundle.find(Tracker):
        what = "features, logits, decisions and the tracker's state"
    if litert:
        what = f"features and decisions, with logits off by up to {worst} of {tolerance} allowed"
    return Check("reference", "passed", f"{len(windows):,} windows are bit-identical in {what}")


class _Following(NumpyEngine):
    """Decides on the logits that the target computed."""

    def __init__(self, bundle: Bundle, windows: Sequence[Heard]) -> None:
        super().__init__(bundle)
        blank = np.zeros(len(bundle.gestures), dtype=np.int8)
        rows = (heard.decided.logits for heard in windows)
        fitting = (row if row.shape == blank.shape else blank for row in rows)
        self._network = lambda inputs: np.array([next(fitting, blank) for _ in inputs])


def _streams(log: Log) -> list[Stream]:
    """Where a stall fell is taken from the target, whose clock decides it. The rest is known."""
    stalls = {heard.end for heard in log.heard if heard.decided.fault == Notice.STALLED}
    streams: list[Stream] = []
    for step in log.arrived:
        if not step.usable:
            continue
        if streams and streams[-1].stop == step.start and step.start not in stalls:
            streams[-1].stop = step.stop
        else:
            before = streams[-1].stop if streams else 0
            booted = any(before <= cut <= step.start for cut in log.restarts_ms)
            streams.append(Stream(step.start, step.stop, booted))
    return streams


def _expected(
    engine: NumpyEngine, emg: Array, streams: Sequence[Stream], settings: FeatureSettings
) -> Iterator[tuple[int, Trace]]:
    block = _BLOCK_HOPS * settings.hop
    for stream in streams:
        (engine.forget if stream.after_boot else engine.reset)()
        end = stream.start + settings.window
        for start in range(stream.start, stream.stop, block):
            for trace in engine.trace(emg[start : min(start + block, stream.stop)]):
                yield end, trace
                end += settings.hop


def _misplaced(heard: Heard | None, end: int | None, log: Log) -> str:
    if end is None:
        return "the target sent a window that the signal does not hold"
    how = f"the target's next window ends at sample {heard.end}" if heard else "it never came"
    before = log.heard[: log.heard.index(heard)] if heard else log.heard
    if before and not before[-1].decided.is_window:
        notice = {kind.value: kind.name for kind in Notice}.get(before[-1].decided.fault, "unknown")
        how += f", after its notice {notice} at sample {before[-1].end}"
    return how


def _difference(
    decided: Decided, trace: Trace, traced: bool, tolerance: int
) -> tuple[str, str] | None:
    """The first stage that differs, and how."""
    stages = (
        ("features", decided.features_q16, trace.features_q16, 0),
        ("logits", decided.logits, trace.logits, tolerance),
    )
    for stage, got, wanted, allowed in stages if traced else ():
        if got.shape != wanted.shape:
            return stage, f"the target sent {len(got)} of them, not {len(wanted)}"
        if (off := np.flatnonzero(np.abs(got.astype(np.int64) - wanted) > allowed)).size:
            return stage, (
                f"{len(off)} of {len(got)} are off"
                + (f" by more than {allowed}" if allowed else "")
                + f"; number {off[0]} is {got[off[0]]}, not {wanted[off[0]]}"
            )
    for name, value, expected in zip(Outcome._fields, decided.outcome, trace.outcome, strict=True):
        if value != expected:
            return "decision", f"{name} is {value}, not {expected}"
    if traced and decided.tracker_crc32 != trace.tracker_crc32:
        crc32, due = decided.tracker_crc32, trace.tracker_crc32
        return "tracker", f"its state has the checksum {crc32:08x}, not {due:08x}"
    return None


def _unsafe_break(log: Log, streams: Sequence[Stream]) -> tuple[int, str] | None:
    """Every break but a power cut must be told with "no decision"."""
    notices = [heard for heard in log.heard if not heard.decided.is_window]
    for heard in notices:
        if heard.decided.gesture != NO_GESTURE:
            return heard.end, f"the notice at sample {heard.end} holds a gesture"
    told = np.sort([heard.end for heard in notices])
    for stream, following in pairwise(streams):
        first, last = told.searchsorted([stream.stop, following.start + 1])
        if first == last and stream.stop not in log.restarts_ms and not log.error:
            return stream.stop, f"the target kept its decision past the break at {stream.stop}"
    return None
