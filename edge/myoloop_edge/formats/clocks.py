"""A table's sample rate: the stated one, else its device's clock, else a fit to its time stamps."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from myoloop_edge.data.armband import MAX_RATE_HZ, MIN_ENVELOPE_RATE_HZ, MIN_RATE_HZ
from myoloop_edge.formats.collector import ABSURD
from myoloop_edge.formats.header import Table
from myoloop_edge.formats.vocabulary import time_unit_s, words
from myoloop_edge.util.arrays import Array

_CLOCK = re.compile(r"([0-9]{1,2}):([0-9]{2})(?::([0-9]{2}))?([.,][0-9]+)?")
_DATE = re.compile(r"[0-9]{1,4}[-./][0-9]{1,2}[-./][0-9]{1,4}")
CRYSTAL_TICK_S = 1 / 32768
_DECIMAL_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
_UNIX_S = 1e9, 4e9
"""Unix time from 2001 to 2096."""
_UNIX_MS = 1e12
"""From here on a stamp is Unix time in milliseconds or finer, and no device's count of ticks."""
_PAUSE_S = 2.0
"""No link holds samples back this long, so a longer gap is a pause in the recording."""
_BLOCKS = 16
_SURE = 0.01
"""A fit that may be off by more than this share earns a warning."""
AGREEMENT = 0.15
"""Two estimates of one rate differ by less than this share, however bursty the stamps."""
_MISSING_SHARE = 0.05

log = logging.getLogger("myoloop")


@dataclass(frozen=True)
class Rate:
    """Of a table's rows.

    Attributes:
        hz: Rows a second.
        basis: Where it comes from, in words.
        fitted: Whether it is an estimate from uneven stamps.
        caution: What the user should know if it is used.
    """

    hz: float
    basis: str
    fitted: bool = False
    caution: str = ""


@dataclass(frozen=True, eq=False)
class _Clock:
    """A column of time stamps, in its own unit."""

    column: int
    name: str
    start: Array
    """The stamps of the first rows."""
    rows: Array
    times: Array
    """The stamps of `rows`, which lie all through the table."""
    rough_step: float
    steady: bool
    """Whether the rows are evenly stamped, as only the device itself does."""
    stated_unit_s: float | None


def is_unix_time(seconds: Array) -> Array:
    within: Array = (seconds > _UNIX_S[0]) & (seconds < _UNIX_S[1])
    return within


def is_time_of_day(cell: str) -> bool:
    return bool(_CLOCK.search(cell) or _DATE.match(cell))


def find_rate(
    table: Table, columns: Sequence[int], stated_hz: float | None, envelope: bool
) -> Rate | None:
    """The rate of a table that has been read. Warns if its stamps show that rows are missing.

    Args:
        table: With the `stamps` of `columns`.
        columns: Those that may tell the time.
        stated_hz: What the file says, if anything.
        envelope: Whether the signal is one, and so may be slow.
    """
    found = (_clock(table, column, place) for place, column in enumerate(columns))
    chosen = _choose([clock for clock in found if clock], table.header.tick_s, envelope)
    measured = _measure(*chosen) if chosen else None
    usual_hz = table.header.usual_hz
    if stated_hz:
        rate = Rate(stated_hz, table.header.rate_basis)
        if measured and not measured.caution and measured.hz > (1 + AGREEMENT) * stated_hz:
            rate = replace(rate, caution=f"its time stamps show {measured.hz:g} Hz")
    elif measured and (near := [hz for hz in usual_hz if 0.75 < measured.hz / hz < 1.3]):
        hz = min(near, key=lambda hz: abs(measured.hz / hz - 1))
        rate = Rate(hz, "the device's own, which its time stamps bear out")
    elif measured:
        rate = measured
    else:
        return None
    if chosen:
        clock, unit_s = chosen
        spanned_s, sampled_s = (clock.times[-1] - clock.times[0]) * unit_s, clock.rows[-1] / rate.hz
        if spanned_s > (1 + _MISSING_SHARE) * sampled_s + 0.25:
            log.warning(
                "the time stamps span %.1f s, but the samples only %.1f s: some are missing",
                spanned_s,
                sampled_s,
            )
    return rate


def _seconds_of(cell: str, number: Callable[[str], float]) -> float:
    """A time stamp as a number; in seconds if it is a time of day."""
    clock = _CLOCK.search(cell)
    if not clock:
        return number(cell)
    try:
        moment = datetime.fromisoformat(cell)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except ValueError:
        parts = [int(part) for part in clock.groups()[:3] if part]
        fraction = float((clock[4] or "0").replace(",", "."))
        return float(sum(part * 60**power for power, part in enumerate(parts[::-1])) + fraction)


def _clock(table: Table, column: int, place: int) -> _Clock | None:
    start = np.array([_seconds_of(row[column], table.number) for row in table.sample])
    stamped = [(row, _seconds_of(cells[place], table.number)) for row, cells in table.stamps]
    rows, times = np.array(stamped).reshape(-1, 2).T
    rows, times = rows[np.abs(times) < ABSURD], times[np.abs(times) < ABSURD]
    start = start[np.abs(start) < ABSURD]
    rough_step = _rough_step(np.arange(len(start)), start) or _rough_step(rows, times)
    if not rough_step or len(start) < 2 or len(rows) < 2:
        return None
    steps, name = np.diff(start), table.header.names[column]
    usual = np.median(steps)
    steady = bool(usual > 0 and np.mean(np.abs(steps - usual) <= 0.04 * usual) >= 0.9)
    unit_s = 1.0 if _CLOCK.search(table.sample[0][column]) else time_unit_s(name)
    return _Clock(column, name, start, rows, times, rough_step, steady, stated_unit_s=unit_s)


def _rough_step(rows: Array, times: Array) -> float | None:
    """From one row to the next, through bursts, a few pauses, and a clock that starts again."""
    rises = np.diff(times) > 0
    rows, elapsed = rows[1:][rises], np.cumsum(np.diff(times)[rises])
    if len(rows) < 2:
        return None
    apart = max(1, len(rows) // 4)
    return float(np.median((elapsed[apart:] - elapsed[:-apart]) / (rows[apart:] - rows[:-apart])))


def _choose(
    clocks: list[_Clock], tick_s: float | None, envelope: bool
) -> tuple[_Clock, float] | None:
    """The best clock, and its unit in seconds."""
    units_s = {
        clock: clock.stated_unit_s or _guess_unit_s(clock, tick_s, envelope) for clock in clocks
    }
    known = [(clock, unit_s) for clock, unit_s in units_s.items() if unit_s]
    if not known or known[0][0].steady:
        return next(iter(known), None)
    host, host_unit_s = known[0]
    for clock in clocks:
        if clock.steady and (clock.stated_unit_s or np.median(np.diff(clock.start)) != 1):
            # A host's stamps are too rough to give the rate, but show what the device counts in.
            stated_s = clock.stated_unit_s
            for unit_s in [stated_s] if stated_s else [*_DECIMAL_UNITS_S, CRYSTAL_TICK_S]:
                ratio = clock.rough_step * unit_s / (host.rough_step * host_unit_s)
                if abs(ratio - 1) < 2 * AGREEMENT:
                    return clock, unit_s
    return host, host_unit_s


def _guess_unit_s(clock: _Clock, tick_s: float | None, envelope: bool) -> float | None:
    step, first = clock.rough_step, clock.start[0]
    if is_unix_time(first) and step < 1:
        return 1.0
    if first < _UNIX_MS and step >= 1 and tick_s:
        return tick_s
    if first < _UNIX_MS and clock.steady and np.median(np.diff(clock.start)) in (32, 64, 128, 256):
        # The ticks of a watch crystal would pass for microseconds.
        return CRYSTAL_TICK_S if {"tick", "ticks"} & set(words(clock.name)) else None
    if first < 1e3 and (step == 1 or (0.025 < step < 0.25 and not envelope)):
        return None  # Samples counted, or seconds at too low a rate, would pass for milliseconds.
    # Raw EMG's rates span less than a factor of 1000, so at most one unit fits.
    lowest_hz = 0.99 * MIN_ENVELOPE_RATE_HZ if envelope else MIN_RATE_HZ
    return next((s for s in _DECIMAL_UNITS_S if lowest_hz <= 1 / step / s <= MAX_RATE_HZ), None)


def _measure(clock: _Clock, unit_s: float) -> Rate | None:
    title = f"column {clock.column + 1}"
    if exact := _step_between_losses(clock):
        step, doubt = exact, 0.0
    elif fit := _fit(clock, unit_s):
        step, doubt = fit
    else:
        return None
    hz = _rounded(1 / step / unit_s, clock.start / step, doubt)
    if not clock.stated_unit_s and 0.2 < step < 1.5 and clock.start[0] < 1e11:
        caution = f"{title} is taken for milliseconds, but may only count"
    elif doubt > _SURE:
        caution = f"that is a guess from uneven time stamps, and may be off by {doubt:.0%} or more"
    else:
        caution = ""
    if clock.steady and doubt <= _SURE:
        return Rate(hz, f"from the steady clock in {title}", caution=caution)
    basis = f"fitted to the time stamps in {title}, over the whole file"
    return Rate(hz, basis, fitted=True, caution=caution)


def _step_between_losses(clock: _Clock) -> float | None:
    """A steady clock's step, if rows are missing, so that a fit would come out too slow."""
    steps = np.diff(clock.start)
    usual = float(np.median(steps))
    if not clock.steady:
        return None
    # Whole milliseconds that step by 1, and now and then by 2, are only rounded.
    rounded = abs(np.log10(usual) - round(np.log10(usual))) < 1e-3
    gaps = steps > (2.5 if rounded else 1.9) * usual
    step = float(steps[(steps >= 0) & ~gaps].mean())
    # Stamps that a host makes in a loop are steady within each burst, but absurdly close.
    return step if gaps.any() and step > 0.5 * clock.rough_step else None


def _fit(clock: _Clock, unit_s: float) -> tuple[float, float] | None:
    """The step from row to row over the whole table, and by what share it may be off.

    A row can be stamped late but never early, so only the most punctual rows tell the time.
    """
    row_steps, time_steps = np.diff(clock.rows), np.diff(clock.times)
    lateness_s = (time_steps - row_steps * clock.rough_step) * unit_s
    kept = (time_steps * unit_s > -0.05) & (lateness_s < _PAUSE_S)
    rows, times = (np.append(0, np.cumsum(steps[kept])) for steps in (row_steps, time_steps))
    if not times[-1] > 0:
        return None
    step = times[-1] / rows[-1]
    ends_burst = np.append(np.diff(times) > 0.2 * step * np.diff(rows), clock.steady)
    if np.count_nonzero(ends_burst) < 2:
        return None
    rows, times = rows[ends_burst], times[ends_burst]
    blocks = np.array_split(np.arange(len(rows)), min(_BLOCKS, len(rows)))
    for _ in range(2):
        lateness = times - rows * step
        anchors = [block[lateness[block].argmin()] for block in blocks]
        row_steps, time_steps = np.diff(rows[anchors]), np.diff(times[anchors])
        excess = time_steps - row_steps * np.median(time_steps / row_steps)
        jitter = float(np.median(np.abs(excess)))
        # Lateness that stays is a short pause. If it is common, it is the device's way.
        paused = excess > 8 * jitter + 10 * step
        paused &= np.mean(paused) <= 0.25
        span = time_steps[~paused].sum()
        if not span > 0:
            return None
        step = span / row_steps[~paused].sum()
    doubt = 2 * jitter * np.sqrt(1 + np.count_nonzero(paused)) / span
    if not clock.steady:
        # Stamps may be a burst behind at one end and not at the other, however even they look.
        burst = 0.5 * float(np.median(np.diff(times))) / span
        # A host that is catching up, or falling behind, stamps the two halves at different rates.
        halves = np.array_split(time_steps[~paused] / row_steps[~paused], 2)
        drift = abs(np.median(halves[0]) - np.median(halves[1])) / step if len(halves[1]) > 3 else 0
        doubt = max(doubt, burst, drift)
    return float(step), float(doubt if clock.steady or len(anchors) > 3 else max(doubt, 0.05))


def _rounded(rate_hz: float, start_rows: Array, doubt: float) -> float:
    """No more digits than the stamps can vouch for. `start_rows` are the first stamps, in rows."""
    rises = np.flatnonzero(np.diff(start_rows) > 0) + 1
    unevenness = np.abs(np.diff(start_rows[rises] - rises))
    jitter = float(np.median(unevenness)) if len(unevenness) else 0.0
    doubt = min(_SURE, max(doubt, 8 * jitter / len(start_rows))) + 1e-6
    candidates = [float(f"{rate_hz:.{digits}g}") for digits in range(1, 9)]
    candidates.insert(2, 2.0 ** round(np.log2(rate_hz)))
    return next(candidate for candidate in candidates if abs(candidate / rate_hz - 1) <= doubt)
