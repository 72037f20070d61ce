"""Plays a plan into a target, in lockstep or in real time, and notes all that it says."""

import bisect
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

from myoloop_bridge.client import Client
from myoloop_bridge.protocol import (
    STALL_MS,
    Ask,
    Configure,
    Decided,
    Info,
    Message,
    Notice,
    Option,
    Ping,
    Pong,
    Samples,
    encode,
)
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import CheckError
from myoloop_hil.faults import InjectedFault
from myoloop_hil.plan import Plan, Step
from myoloop_hil.targets import Target

_POLL_S = 0.1
_PING_S = 1.0
_HELLO = Ask(0x41414141)  # Its frame holds no Ctrl-C, which could stop a board that is starting.
_CUT_WRITES = 24  # The smallest update takes more.


@dataclass(frozen=True)
class Heard:
    decided: Decided
    end: int
    """In samples of the recording."""
    time_s: float
    """Since the recording began. In lockstep only the armband's clock runs."""
    latency_ms: float


@dataclass
class Log:
    info: Info | None = None
    """The target's latest."""
    arrived: list[Step] = field(default_factory=list)
    heard: list[Heard] = field(default_factory=list)
    raw: list[Array] = field(default_factory=list)
    restarts_ms: dict[int, float] = field(default_factory=dict)
    """For the last sample before each power cut, how long the target took to answer after it."""
    error: str | None = None
    """Why the replay was cut short."""

    @property
    def windows(self) -> list[Heard]:
        return [heard for heard in self.heard if heard.decided.is_window]


class Player:
    def __init__(
        self, target: Target, plan: Plan, options: int, real_time: bool, timeout_s: float
    ) -> None:
        self._target, self._plan, self._options = target, plan, options | Option.REPLAY
        self._real_time, self._timeout_s = real_time, timeout_s
        self._stall_ms = STALL_MS if real_time else 0
        self._log, self._sent = Log(), [0.0]
        self._due_s = self._zero = self._last_heard = 0.0
        self._token = 0
        self._client: Client

    def play(self, check: Callable[[Info], None]) -> Log:
        """`check` may refuse the target with a CheckError, before anything is sent."""
        try:
            self._client = self._target.connect(self._timeout_s)
            try:
                self._configure(Option.RESTART | Option.FORGET)
                assert self._log.info
                check(self._log.info)
                self._play_steps()
            finally:
                self._release()
        except (CheckError, OSError) as error:
            self._log.error = str(error)
        return self._log

    def _release(self) -> None:
        """Give the target back its own input and its watchdog, with nothing learnt from the replay.

        A hung one is not waited for.
        """
        with self._client, suppress(OSError):
            self._client.send(Configure(1, Option.RESTART | Option.FORGET, STALL_MS))

    def _play_steps(self) -> None:
        self._zero = self._last_heard = time.monotonic()
        outage, missed_s = None, 0.0
        for step in self._plan.steps:
            if self._real_time:
                self._wait_until(step.due_s, listening=not outage)
            if step.outage and not outage:
                self._begin(step.outage, step)
            elif outage and not step.outage:
                self._end(outage)
                missed_s = self._now_s() if self._real_time and outage.kind != "unplug" else 0
            outage = step.outage
            if step.data and step.due_s >= missed_s:  # An armband does not wait for a boot.
                self._send(step)
        self._settle()
        self._log.info = self._client.info()

    def _send(self, step: Step) -> None:
        if step.arrives:
            if not self._real_time and self._log.arrived and self._is_stall(step):
                self._stall()
            self._due_s = step.due_s
            self._log.arrived.append(step)
            self._sent.append(time.monotonic())
        if self._real_time:
            self._client.write(step.data)
        else:
            self._settle(step.data)

    def _is_stall(self, step: Step) -> bool:
        before = self._log.arrived[-1]
        fed_s = step.due_s - before.due_s
        return fed_s >= STALL_MS / 1000 - 1e-9 and before.stop not in self._log.restarts_ms

    def _stall(self) -> None:
        """Lockstep turns the watchdog off, but for the silences of the plan."""
        self._due_s += STALL_MS / 1000
        self._client.configure(self._options, STALL_MS)
        self._await(
            lambda message: isinstance(message, Decided) and message.fault == Notice.STALLED,
            "withdraw its decision in a stall",
        )
        self._configure()

    def _begin(self, fault: InjectedFault, step: Step) -> None:
        self._settle()
        self._client.close()
        if fault.kind == "reset":
            self._target.power(False)
        elif fault.kind == "power-loss":
            random = np.random.default_rng([self._plan.seed, step.start])
            self._target.cut_update(int(random.integers(_CUT_WRITES)))
            self._zero = time.monotonic() - step.due_s  # The fault begins with the cut.

    def _end(self, fault: InjectedFault) -> None:
        if fault.kind != "unplug":
            self._target.power(True)
        started = time.monotonic()
        self._client = self._target.connect(self._timeout_s)
        if fault.kind != "unplug":
            assert self._log.info
            before, after = self._log.info, self._greeting()
            self._log.restarts_ms[self._log.arrived[-1].stop] = 1000 * (time.monotonic() - started)
            if after.options:
                raise CheckError(f"the target did not restart in the fault {fault}")
            if after.model != before.model:
                raise CheckError(
                    f"after the fault {fault} the target runs model {after.model:08x}, "
                    f"not {before.model:08x}"
                )
            self._configure(Option.RESTART)
        self._last_heard = time.monotonic()

    def _greeting(self) -> Info:
        """Asks often, so that the wait is the boot's and not the harness's."""
        deadline = time.monotonic() + self._timeout_s
        while time.monotonic() < deadline:
            self._client.send(_HELLO)
            for message in self._client.read(_POLL_S):
                if isinstance(message, Info):
                    return message
        raise self._silence("start again")

    def _configure(self, more: int = 0) -> None:
        self._log.info = self._client.configure(self._options | more, self._stall_ms)

    def _now_s(self) -> float:
        return time.monotonic() - self._zero

    def _wait_until(self, due_s: float, listening: bool) -> None:
        if not listening:
            time.sleep(max(0, due_s - self._now_s()))
            return
        self._listen(0)
        while (left_s := due_s - self._now_s()) > 0:
            self._listen(min(left_s, _POLL_S))
        if time.monotonic() - self._last_heard > self._timeout_s:
            raise self._silence("answer")

    def _settle(self, data: bytes = b"") -> None:
        """Send `data`, and hear all that the target has to say so far."""
        self._token += 1
        ping = encode(Ping(self._token))
        self._client.write(data + ping)
        self._await(lambda message: message == Pong(self._token), "answer", ping)

    def _await(self, wanted: Callable[[Message], bool], what: str, nudge: bytes = b"") -> None:
        started = nudged = time.monotonic()
        while not any(map(wanted, self._listen(_POLL_S))):
            if time.monotonic() - started > self._timeout_s:
                raise self._silence(what)
            if time.monotonic() - nudged > _PING_S:  # A noisy line may have cost the question.
                self._client.write(nudge)
                nudged = time.monotonic()

    def _listen(self, timeout_s: float) -> list[Message]:
        messages, log = self._client.read(timeout_s), self._log
        now = time.monotonic()
        for message in messages:
            self._last_heard = now
            if isinstance(message, Info) and not message.token:
                raise CheckError(f"the target restarted by itself{self._last_output()}")
            if isinstance(message, Samples):
                log.raw.append(message.emg)
            elif isinstance(message, Decided):
                end = self._plan.sample(message.end)
                frame = bisect.bisect_left(log.arrived, end, key=lambda step: step.stop)
                # A stall from before the first frame still has the last stream's counter.
                if message.is_window or frame < len(log.arrived):
                    latency_ms = 1000 * (now - self._sent[min(frame + 1, len(log.arrived))])
                    time_s = now - self._zero if self._real_time else self._due_s
                    log.heard.append(Heard(message, end, time_s, latency_ms))
        if not messages and timeout_s and self._target.ended:
            raise CheckError(f"the target's process ended{self._last_output()}")
        return messages

    def _silence(self, what: str) -> CheckError:
        return CheckError(
            f"the target did not {what} in {self._timeout_s:g} s{self._last_output()}"
        )

    def _last_output(self) -> str:
        windows = self._log.windows
        place = f"window {len(windows) - 1} (sample {windows[-1].end})" if windows else "no window"
        return f", after {place}{self._client.last_words}"
