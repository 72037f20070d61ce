"""The process that presses keys and moves the pointer.

Its input is JSON lines: the mapping, and then `[gesture, intensity, faulty]` for each decision.
It answers the first with READY, or with what is wrong.
"""

import json
import math
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

from myoloop_edge.live.keys import READY
from myoloop_edge.live.keys.mapping import BUTTON_PREFIX, Action
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.log import printable

_SILENCE_S = 0.4
"""Decisions come at least every 0.1 s. With none for this long, their sender is stuck."""
_TICK_S = 1 / 60
_TAP_S = 0.03
"""Games look at the keys once a frame, and would miss a shorter tap."""
_REPEAT_S = 0.25
"""A gesture that is back within this time only flickered, and does not tap again."""


class Presser:
    """Does what the current gesture is mapped to."""

    def __init__(self, mapping: dict[str, Action]) -> None:
        try:
            from pynput import keyboard, mouse  # Connects to the screen.
        except ImportError as error:
            raise InputError(
                "there is no screen to send keys to; on Linux, DISPLAY must name an X server"
            ) from error
        self._mapping = mapping
        self._keyboard, self._mouse = keyboard.Controller(), mouse.Controller()
        self._keys: dict[str, tuple[Any, Any]] = {}
        for name in (key for action in mapping.values() for key in (*action.held, *action.tapped)):
            if name.startswith(BUTTON_PREFIX):
                self._keys[name] = self._mouse, mouse.Button[name.removeprefix(BUTTON_PREFIX)]
            elif len(name) == 1:
                # On X11 pynput only tells the focused window of a character, which games ignore.
                # Given as the code of a key that needs no shift, it is really pressed.
                _, shifted = getattr(self._keyboard, "keyboard_mapping", {}).get(ord(name), (0, 1))
                key = name if shifted else keyboard.KeyCode.from_vk(ord(name))
                self._keys[name] = self._keyboard, key
            elif name in keyboard.Key.__members__:
                self._keys[name] = self._keyboard, keyboard.Key[name]
            else:
                known = ", ".join(keyboard.Key.__members__)
                raise InputError(f"unknown key {name!r}; a key is one character, or {known}")
        self._down: list[str] = []
        self._action, self._intensity = Action(), 0.0
        self._last_gesture: str | None = None
        self._last_seen = -math.inf
        self._unsent = [0.0] * 4
        """The fractions of a pixel and of a wheel's step that are still to be moved."""

    def follow(self, gesture: str | None, intensity: float, faulty: bool) -> None:
        now = time.monotonic()
        self._action, self._intensity = self._mapping.get(gesture or "", Action()), intensity
        self.hold(self._action.held)
        starts = gesture != self._last_gesture or now - self._last_seen > _REPEAT_S
        if gesture and starts and self._action.tapped:
            self.hold([*self._action.held, *self._action.tapped])
            time.sleep(_TAP_S)
            self.hold(self._action.held)
        # A fault does not show that the gesture ended, so one that outlasts it does not tap again.
        if gesture or (faulty and now - self._last_seen <= _REPEAT_S):
            self._last_gesture, self._last_seen = gesture or self._last_gesture, now

    def hold(self, names: Sequence[str]) -> None:
        """Have these down and no others. Whatever fails, each release is tried."""
        with ExitStack() as releases:  # Last down, first up.
            for device, key in (self._keys[name] for name in self._down if name not in names):
                releases.callback(device.release, key)
            self._down = [name for name in self._down if name in names]
        for name in names:
            if name not in self._down:
                self._down.append(name)
                device, key = self._keys[name]
                device.press(key)

    def move(self, seconds: float) -> None:
        speeds = (*self._action.move, *self._action.scroll)
        due = [
            unsent + speed * self._intensity * seconds
            for unsent, speed in zip(self._unsent, speeds, strict=True)
        ]
        right, down, wheel_right, wheel_down = map(math.trunc, due)
        self._unsent = [distance - math.trunc(distance) for distance in due]
        if right or down:
            self._mouse.move(right, down)
        if wheel_right or wheel_down:
            self._mouse.scroll(wheel_right, -wheel_down)


def _listen(lines: queue.SimpleQueue[bytes]) -> None:
    # Not sys.stdin, whose lock this thread would hold while Python exits.
    for line in os.fdopen(os.dup(0), "rb"):
        lines.put(line)
    lines.put(b"")


def _serve(presser: Presser, lines: queue.SimpleQueue[bytes]) -> None:
    heard = moved = time.monotonic()
    while True:
        try:
            line = lines.get(timeout=_TICK_S)
        except queue.Empty:
            if time.monotonic() - heard > _SILENCE_S:
                presser.follow(None, 0.0, faulty=True)
        else:
            if not line.endswith(b"\n"):
                return
            presser.follow(*json.loads(line))
            heard = time.monotonic()
        before, moved = moved, time.monotonic()
        presser.move(min(moved - before, 4 * _TICK_S))


def main() -> None:
    lines: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    # A service manager signals every process. Ending as the input does cuts no release short.
    for name in ("SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: lines.put(b""))
    threading.Thread(target=_listen, args=(lines,), daemon=True).start()
    try:
        described = json.loads(lines.get() or "{}")
        presser = Presser({gesture: Action(**fields) for gesture, fields in described.items()})
    except InputError as error:
        print(printable(str(error)), flush=True)
        return
    try:
        print(READY, flush=True)
        _serve(presser, lines)
    finally:
        presser.hold(())


if __name__ == "__main__":
    try:
        main()
    except Exception as failure:  # The screen's own library raises its own kinds.
        sys.exit(f"myoloop: keys: {printable(str(failure))}")
