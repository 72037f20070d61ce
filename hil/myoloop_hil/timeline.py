"""A replay as bars and a latency line, and all results as one self-contained HTML page."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.html import colours, render, time_ticks
from myoloop_hil.plan import Plan
from myoloop_hil.player import Log
from myoloop_hil.results import Check, Result, figure, tally
from myoloop_hil.verdicts import Undisturbed

_COLUMNS = 2000

Bar = tuple[float, float, int]
"""Left edge and width in percent, and a gesture."""


@dataclass(frozen=True)
class Timeline:
    gestures: dict[str, str]
    """With their colours."""
    faults: list[tuple[float, float, str]]
    rows: dict[str, list[Bar]]
    failures: list[tuple[float, str]]
    latency: str
    """An SVG path in a box of 100 by 1, whose top is `top_ms`."""
    top_ms: float
    deadline_ms: float
    ticks: list[tuple[float, str]]


def make_timeline(
    bundle: Bundle,
    plan: Plan,
    log: Log,
    label: Array | None,
    clean: Undisturbed | None,
    deadline_ms: float,
    checks: Iterable[Check],
) -> Timeline:
    settings, windows, total_s = bundle.settings, log.windows, float(plan.clock_s[-1])
    grid_s = (np.arange(_COLUMNS) + 0.5) * total_s / _COLUMNS

    def bars(times_s: Sequence[float] | Array, gestures: Sequence[int] | Array) -> list[Bar]:
        """Each value stands until the next."""
        held = np.append(-1, gestures)[np.searchsorted(times_s, grid_s, "right")]
        unit = 100 / _COLUMNS
        return [(a * unit, (b - a) * unit, gesture) for a, b, gesture in runs(held) if gesture >= 0]

    def percent(sample: int) -> float:
        return 100 * float(plan.clock_s[sample]) / total_s

    rows = {} if label is None else {"Label": bars(plan.clock_s[:-1], label)}
    if clean:
        ends = list(range(settings.window, len(plan.emg) + 1, settings.hop))
        rows["Undisturbed"] = bars(plan.clock_s[ends], list(map(clean.gesture, ends)))
    rows["Target"] = bars(
        *zip(*sorted(_outputs(plan, log), key=lambda output: output[0]), strict=True)
    )

    slowest_ms = np.zeros(_COLUMNS)
    for heard in windows:
        column = min(_COLUMNS - 1, int(percent(heard.end) * _COLUMNS / 100))
        slowest_ms[column] = max(slowest_ms[column], heard.latency_ms)
    top_ms = 1.1 * max(float(slowest_ms.max()), deadline_ms, 1e-3)
    spans = [(fault.span(settings.rate_hz), fault.kind) for fault in plan.faults]
    return Timeline(
        dict(zip(bundle.gestures, colours(len(bundle.gestures)), strict=True)),
        [(percent(a), percent(b) - percent(a), kind) for (a, b), kind in spans],
        rows,
        [
            (percent(windows[min(check.window, len(windows) - 1)].end), check.name)
            for check in checks
            if check.window is not None
        ],
        "".join(
            f"M{100 * column / _COLUMNS:.2f} 1V{1 - slowest_ms[column] / top_ms:.3f}"
            for column in np.flatnonzero(slowest_ms)
        ),
        top_ms,
        deadline_ms,
        time_ticks(total_s),
    )


def _outputs(plan: Plan, log: Log) -> Iterator[tuple[float, int]]:
    """While the target cannot be heard, nothing is drawn."""
    yield from ((heard.time_s, heard.decided.gesture) for heard in log.heard)
    yield from ((step.due_s, -1) for step in plan.steps if step.outage)
    yield (log.heard[-1].time_s if log.error else math.inf), -1


def as_html(results: Sequence[Result]) -> bytes:
    filters = {"figure": figure}
    return render("myoloop_hil", "timeline.html", filters, results=results, tally=tally(results))
