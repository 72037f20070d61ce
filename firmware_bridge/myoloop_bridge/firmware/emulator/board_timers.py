"""Each port's timers. One is a thread, which breaks in anywhere, as a hard interrupt does."""

import _thread
import time

import micropython
from board_setup import PLATFORM, PROFILE

TYPE_CHECKING = False  # MicroPython skips annotations, and has no `typing`.
if TYPE_CHECKING:
    from collections.abc import Callable

interrupted_us = {}


def now_us() -> int:
    """An interrupt is on time, however late its thread is."""
    return interrupted_us.get(_thread.get_ident()) or time.ticks_us()


class Ticker:
    callback = None

    def begin(self, callback: Callable, period_us: int, hard: bool) -> None:
        self.callback = callback
        _thread.start_new_thread(self.fire, (period_us, hard))

    def fire(self, period_us: int, hard: bool) -> None:
        thread, due_us = _thread.get_ident(), time.ticks_us() + period_us
        interrupted_us[thread] = due_us
        if hard:
            micropython.heap_lock()
        while callback := self.callback:
            if time.ticks_us() < due_us:
                time.sleep_us(max(0, due_us - time.ticks_us()))
            else:
                interrupted_us[thread] = due_us
                callback(self)
                due_us += period_us

    def deinit(self) -> None:
        self.callback = None


class Timer(Ticker):
    """RP2's counts microseconds. That of STM32, SAMD and Teensy counts whole milliseconds."""

    def __init__(self, number: int = -1) -> None:
        if number != -1 and PLATFORM != "generic":
            raise ValueError("Timer doesn't exist")

    def init(self, *, callback: Callable, freq: float = 0, period: int = 0, **more: bool) -> None:
        if more and tuple(PROFILE["version"]) < ((1, 26) if PLATFORM == "rp2" else (1, 27)):
            raise TypeError("extra keyword arguments given")
        step_us = 1 if PLATFORM in ("rp2", "generic") else 1000
        steps = int(1_000_000 / step_us / freq) if freq else 1000 * period // step_us
        self.begin(callback, step_us * max(1, steps), more.get("hard", False))


class PybTimer(Ticker):
    def __init__(self, number: int, *, freq: float, callback: Callable) -> None:
        if not 1 <= number <= 14:
            raise ValueError(f"Timer({number}) doesn't exist")
        self.begin(callback, round(1_000_000 / freq), hard=True)


class NrfTimer(Ticker):
    def __init__(self, number: int = -1, *, period: int, callback: Callable) -> None:
        if not 0 <= number <= 4:
            raise ValueError("Timer doesn't exist")
        if number == 0:
            raise ValueError("Timer reserved by Bluetooth LE stack")
        if type(callback).__name__ != "function":
            raise ValueError("callback must be a function")
        self.settings = callback, period

    def start(self) -> None:
        self.begin(*self.settings, hard=True)
