"""Measures a replay, and holds the figures against their budgets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from myoloop_bridge.protocol import COUNTER_SPAN, Notice, WorkUnit
from myoloop_edge.data.gestures import find_rest
from myoloop_edge.data.recording import UNLABELLED
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import NO_GESTURE
from myoloop_edge.inference.labels import false_activations, labels_at
from myoloop_edge.util.arrays import Array
from myoloop_hil.player import Log
from myoloop_hil.reference import place
from myoloop_hil.results import Check, figure
from myoloop_hil.tables import Table

NEED_LABELS = ("accuracy", "rejection_rate", "false_activations_per_hour")
FAULT_BUDGETS = {
    "wrong_gestures": 0.0,
    "stop_ms": 300.0,
    "recovery_ms": 1000.0,
    "follow_ms": 30_000.0,
}
"""Each fault is held against these, which a scenario may change."""

_PERCENTILES = {"p50": 50, "p95": 95, "p99": 99, "max": 100}
_METRICS = (
    *NEED_LABELS,
    *(f"latency_{name}_ms" for name in _PERCENTILES),
    *("missed_deadlines", "memory_bytes", "instructions", "work_us", "stalls", "restart_ms"),
)
_SHARES = ("accuracy", "rejection_rate")


def parse_budgets(table: Table) -> dict[str, float]:
    return {
        name: table.number(name, 0, 1 if name in _SHARES else 1e15)
        for name in (*_METRICS, "deadline_ms", *FAULT_BUDGETS)
        if table.has(name)
    }


@dataclass(frozen=True, eq=False)
class Measured:
    metrics: dict[str, float]
    ends: Array
    latency_ms: Array
    work: Array
    deadline_ms: float


def measure(bundle: Bundle, log: Log, label: Array | None, deadline_ms: float) -> Measured:
    """Takes a log with at least one window."""
    assert log.info
    settings, windows = bundle.settings, log.windows
    ends, latency_ms = (
        np.array([heard.end for heard in windows]),
        [heard.latency_ms for heard in windows],
    )
    metrics: dict[str, float] = {"windows": len(windows)}
    if label is not None:
        metrics |= _scores(bundle, log, labels_at(label, ends - settings.window, settings.window))
    for name, percent in _PERCENTILES.items():
        metrics[f"latency_{name}_ms"] = round(float(np.percentile(latency_ms, percent)), 3)
    metrics["missed_deadlines"] = sum(taken_ms > deadline_ms for taken_ms in latency_ms)
    if log.info.memory_bytes:
        metrics["memory_bytes"] = log.info.memory_bytes
    # A stream's first window is charged for all its hops, so it says nothing of the worst one.
    work = np.array(
        [
            decided.work * ((decided.end - decided.origin) % COUNTER_SPAN > settings.window)
            for decided in (heard.decided for heard in windows)
        ]
    )
    if work.any():
        counted = log.info.work_unit == WorkUnit.INSTRUCTIONS
        metrics["instructions" if counted else "work_us"] = int(work.max())
    metrics["stalls"] = len(
        {heard.end for heard in log.heard if heard.decided.fault == Notice.STALLED}
    )
    if log.restarts_ms:
        metrics["restart_ms"] = round(max(log.restarts_ms.values()), 1)
    return Measured(metrics, ends, np.array(latency_ms), work, deadline_ms)


def _scores(bundle: Bundle, log: Log, truth: Array) -> dict[str, float]:
    """As `myoloop evaluate` defines them."""
    top, decided = np.array([(w.decided.top_gesture, w.decided.gesture) for w in log.windows]).T
    if not (scored := truth != UNLABELLED).any():
        return {}
    rest, hop_ms = find_rest(bundle.gestures), bundle.settings.hop_ms
    hourly = false_activations(truth, decided, rest, hop_ms)["false_activations_per_hour"]
    return {
        "accuracy": float(np.mean(top[scored] == truth[scored])),
        "rejection_rate": float(np.mean(decided[scored] == NO_GESTURE)),
        **({} if hourly is None else {"false_activations_per_hour": hourly}),
    }


def check_budgets(
    measured: Measured, budgets: Mapping[str, float], bundle: Bundle
) -> Iterator[Check]:
    for name in filter(budgets.__contains__, _METRICS):
        if name not in measured.metrics:
            yield Check(name, "skipped", "this target and recording do not show it")
            continue
        value, budget, is_floor = measured.metrics[name], budgets[name], name == "accuracy"
        detail = f"{figure(value)}, and the {'least' if is_floor else 'most'} allowed is "
        detail += figure(budget)
        passed, window = value >= budget if is_floor else value <= budget, None
        values = measured.work if name in ("instructions", "work_us") else measured.latency_ms
        if not passed and name.startswith(("latency", "missed", "instructions", "work")):
            limit = measured.deadline_ms if name == "missed_deadlines" else budget
            window = int(np.argmax(values > limit))
            where = place(window, measured.ends[window], bundle.settings)
            unit = "" if values is measured.work else " ms"
            detail += f"; {where} is the first over {figure(limit)}{unit}, at "
            detail += figure(values[window])
        yield Check.of(name, passed, detail, window)
