"""Judges what a target did under each fault, against what it decides when left undisturbed."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from myoloop_bridge.protocol import Decided
from myoloop_edge.data.gestures import find_rest
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.decisions import NO_GESTURE, ONE_Q15, Outcome, bits_of, channels_in
from myoloop_edge.inference.engines import NumpyEngine
from myoloop_edge.inference.litert import Interpreter
from myoloop_edge.util.arrays import Array
from myoloop_hil.budgets import FAULT_BUDGETS
from myoloop_hil.faults import Expect, InjectedFault
from myoloop_hil.plan import Plan
from myoloop_hil.player import Heard, Log
from myoloop_hil.reference import place
from myoloop_hil.results import Check

_LASTING_MS, _SAME_SHARE = 900, 0.75
# Without a channel, a close call is rightly withheld. Of the clear decisions, most must stay.
_GOING_ON_SHARE, _CLEAR_CONFIDENCE_Q15 = 0.5, round(0.95 * ONE_Q15)
_BRIEF_SLACK_MS = 500  # Without one of its channels, a long gesture may peak this far away.
_STRETCH_MS, _FOLLOWED_MS = 2000, 10_000  # Of movement: about one gesture, and several.


class Undisturbed:
    """The outcomes on the clean signal. After a break, windows may lie between the first ones."""

    def __init__(self, bundle: Bundle, emg: Array, litert: bool) -> None:
        self._engine = NumpyEngine(bundle, Interpreter(bundle.tflite) if litert else None)
        self._settings, self._emg = bundle.settings, emg
        self._by_phase: dict[int, list[Outcome]] = {}

    def up_to(self, end: int, count: int = 1) -> list[Outcome]:
        """The last `count` windows up to the one that ends at this sample."""
        index, phase = divmod(end - self._settings.window, self._settings.hop)
        if phase not in self._by_phase:
            self._engine.forget()
            self._by_phase[phase] = self._engine.push(self._emg[phase:])
        return self._by_phase[phase][max(0, index + 1 - count) : index + 1]

    def gesture(self, end: int) -> int:
        return self.up_to(end)[0].gesture


@dataclass(frozen=True)
class CheckResult:
    check: Check
    metrics: dict[str, float]
    """Those that the fault's expectation limits."""


def judge_faults(
    bundle: Bundle, plan: Plan, log: Log, clean: Undisturbed, budgets: Mapping[str, float]
) -> Iterator[CheckResult]:
    spans = [fault.span(plan.clean.rate_hz) for fault in plan.faults]
    limits = [*(first for first, _ in spans[1:]), len(plan.emg)]
    for fault, (first, last), limit in zip(plan.faults, spans, limits, strict=False):
        episode = _Episode(bundle, plan, log, clean, first, last, limit)
        yield episode.judge(fault, {**FAULT_BUDGETS, **budgets})


class _Episode:
    """A fault on samples `[first, last)`, and what follows it up to sample `limit`."""

    def __init__(
        self,
        bundle: Bundle,
        plan: Plan,
        log: Log,
        clean: Undisturbed,
        first: int,
        last: int,
        limit: int,
    ) -> None:
        self._bundle, self._heard, self._clean = bundle, log.heard, clean
        self._first, self._last, self._limit = first, last, limit
        self._spoilt = bits_of((plan.emg[first:last] != plan.clean.emg[first:last]).any(axis=0))
        self._begin_s, self._end_s = float(plan.clock_s[first]), float(plan.clock_s[last])
        self._windows = {
            n: heard for n, heard in enumerate(log.windows) if first < heard.end <= limit
        }

    def judge(self, fault: InjectedFault, budgets: Mapping[str, float]) -> CheckResult:
        wrong = [index for index, heard in self._windows.items() if self._is_wrong(heard)]
        recovery_ms = self._recovery_ms()
        metrics, window = {"recovery_ms": recovery_ms}, None
        words = [f"{len(wrong)} wrong gestures"]
        if fault.expect not in (Expect.RECOVERS, Expect.FOLLOWS):
            metrics["wrong_gestures"] = len(wrong)
        if wrong and len(wrong) > budgets["wrong_gestures"] and "wrong_gestures" in metrics:
            window, one = wrong[0], self._windows[wrong[0]]
            words[0] += f", first {self._bundle.gestures[one.decided.gesture]!r} in "
            words[0] += place(window, one.end, self._bundle.settings)
        if fault.expect == Expect.NO_DECISION:
            metrics["stop_ms"] = self._stop_ms(lambda decided: decided.gesture == NO_GESTURE)
            stopped = metrics["stop_ms"] < round(1000 * (self._end_s - self._begin_s))
            words.append(
                f"no decision after {metrics['stop_ms']:.0f} ms"
                if stopped
                else "deciding to its end"
            )
        # Hum need not take a channel out, as the filter may remove it.
        if fault.expect == Expect.GOES_ON and fault.kind != "hum":
            metrics["stop_ms"] = self._stop_ms(lambda decided: decided.channels_out & self._spoilt)
            words.append(f"the channel is left out after {metrics['stop_ms']:.0f} ms")
        if fault.expect == Expect.FOLLOWS:
            follow_ms = metrics["follow_ms"] = self._follow_ms()
            followed = math.isfinite(follow_ms)
            words.append(f"followed after {follow_ms:.0f} ms" if followed else "never followed")
        words.append(
            f"right again after {recovery_ms:.0f} ms"
            if math.isfinite(recovery_ms)
            else "never right again"
        )
        over = [name for name, value in metrics.items() if value > budgets[name]]
        words += [f"the most allowed for {name} is {budgets[name]:g}" for name in over]
        if fault.expect == Expect.GOES_ON:
            over += (halted := self._halted())
            words += halted
        if fault.expect == Expect.UNAFFECTED:
            over += (changed := self._changed())
            words = changed or ["every decision is as without it"]
        check = Check.of(
            str(fault), not over, f"{'; '.join(words)} (expected: {fault.expect})", window
        )
        return CheckResult(
            check, {name: value for name, value in metrics.items() if math.isfinite(value)}
        )

    def _is_wrong(self, one: Heard) -> bool:
        """Decided, though the clean signal shows that gesture in no window that has a vote.

        A brief gesture has no vote. It is wrong if the clean signal gives no such command nearby.
        """
        settings = self._bundle.settings
        if settings.brief:
            slack = settings.hops(_BRIEF_SLACK_MS)
            nearby = self._clean.up_to(one.end + slack * settings.hop, 2 * slack + 1)
            idle = NO_GESTURE, find_rest(self._bundle.gestures)
            return one.decided.gesture not in (*idle, *(clean.gesture for clean in nearby))
        voters = settings.hops(self._bundle.rule.vote_ms)
        shown = (clean.top_gesture for clean in self._clean.up_to(one.end, voters))
        return one.decided.gesture not in (NO_GESTURE, *shown)

    def _halted(self) -> list[str]:
        """How, if at all, the target failed to go on with its other channels."""
        during = {index: heard for index, heard in self._windows.items() if heard.end <= self._last}
        same = []
        for index, heard in during.items():
            clean = self._clean.up_to(heard.end)[0]
            where = place(index, heard.end, self._bundle.settings)
            if heard.decided.fault and not clean.fault:
                return [f"it stopped in {where}"]
            if sound := channels_in(
                heard.decided.channels_out & ~self._spoilt & ~clean.channels_out
            ):
                return [f"it left out the sound channel {sound[0] + 1} in {where}"]
            if clean.gesture != NO_GESTURE and clean.confidence_q15 >= _CLEAR_CONFIDENCE_Q15:
                same.append(heard.decided.gesture == clean.gesture)
        if sum(same) < _GOING_ON_SHARE * len(same):
            return [f"it made only {sum(same)} of the {len(same)} clear decisions that were due"]
        return []

    def _stop_ms(self, has_noticed: Callable[[Decided], object]) -> float:
        """From the fault's start until the target has noticed it for the rest of it."""
        stop_s: float | None = self._begin_s
        for heard in self._heard:
            if heard.time_s >= self._end_s:
                break
            if not has_noticed(heard.decided):
                stop_s = None
            elif stop_s is None:
                stop_s = max(heard.time_s, self._begin_s)
        return round(1000 * ((self._end_s if stop_s is None else stop_s) - self._begin_s))

    def _follow_ms(self) -> float:
        """From the fault's start to the first gesture from which the target, for the rest of the
        fault, makes the movements that it makes undisturbed.

        Rest looks much the same however the band sits, so it does not count.
        """
        idle = NO_GESTURE, find_rest(self._bundle.gestures)
        due = [
            (heard, gesture)
            for heard in self._windows.values()
            if heard.end <= self._last and (gesture := self._clean.gesture(heard.end)) not in idle
        ]
        same = [heard.decided.gesture == gesture for heard, gesture in due]
        stretch, first = self._bundle.settings.hops(_STRETCH_MS), len(due)
        for start in reversed(range(len(due) - stretch + 1)):
            if sum(same[start : start + stretch]) < _SAME_SHARE * stretch:
                break
            first = start if same[start] else first
        if len(due) - first < self._bundle.settings.hops(_FOLLOWED_MS):
            return math.inf
        return round(1000 * (due[first][0].time_s - self._begin_s))

    def _recovery_ms(self) -> float:
        """From the fault's end to the first undisturbed decision that begins a sound stretch.

        A filter that has started afresh tips a few votes at the rejection threshold either way,
        so most of the stretch must be as undisturbed, but not all.
        """
        settings, run = self._bundle.settings, deque[tuple[Heard, bool]]()
        for heard in self._windows.values():
            clean = self._clean.up_to(heard.end)[0]
            if run and heard.end != run[-1][0].end + settings.hop:
                run.clear()
            run.append((heard, heard.decided.gesture == clean.gesture))
            if (
                heard.end < self._last
                or (heard.decided.fault and not clean.fault)
                or heard.decided.channels_out & ~clean.channels_out
                or self._is_wrong(heard)
            ):
                run.clear()
            if len(run) == settings.hops(_LASTING_MS):
                share = sum(same for _, same in run) / len(run)
                first, same = run.popleft()
                if same and share >= _SAME_SHARE:
                    return max(0, round(1000 * (first.time_s - self._end_s)))
        return math.inf

    def _changed(self) -> list[str]:
        """What, if anything, is not as it would have been."""
        for heard in self._heard:
            if not heard.decided.is_window and self._first <= heard.end < self._limit:
                return [f"the stream broke at sample {heard.end}"]
        for index, one in self._windows.items():
            if one.decided.gesture != self._clean.gesture(one.end):
                return [f"{place(index, one.end, self._bundle.settings)} has another decision"]
        return []


def worst(verdicts: Sequence[CheckResult]) -> dict[str, float]:
    return {
        name: max(values)
        for name in FAULT_BUDGETS
        if (values := [verdict.metrics[name] for verdict in verdicts if name in verdict.metrics])
    }
