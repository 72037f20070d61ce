"""Moves bytes and samples between the board and the native module, which does all the rest.

A slot's myoloop_firmware.py is this file after console.py, and after uart.py or adc.py, which
define `Input`.
"""

import gc
import time

import micropython
import myoloop_core as core
from console import Console

TYPE_CHECKING = False  # MicroPython skips annotations, and has no `typing`.
if TYPE_CHECKING:
    from collections.abc import Callable

STATUS = {2: "is too new", 3: "is damaged", 7: "fails its self-test"}
# For how many milliseconds a host that has stopped the firmware may take its last frames.
FAREWELL_MS = 50
TAKES_STATE = True  # It tells myoloop.py so. An older myoloop.py passes none.


def live_bytes() -> int:
    gc.collect()
    return gc.mem_alloc()


class Firmware:
    """Once it is made, the model has passed its self-test and the input is open."""

    def __init__(self, image: bytearray, signal: dict, state: bytearray | None = None) -> None:
        gc.collect()
        self.image, self.state = image, state or bytearray(core.state_bytes(image))
        self.on_decision = self.on_awake = self.awake = None
        self.console = Console()
        callbacks = self.console.can_write, self.console.write, self.act, live_bytes, time.ticks_us
        if status := core.start(self.state, image, *callbacks):
            raise ValueError("the model " + STATUS.get(status, "is refused: " + str(status)))
        self.gestures = []
        while (name := core.gesture_name(self.state, len(self.gestures))) is not None:
            self.gestures.append(str(name, "utf-8"))
        self.input = None if signal["kind"] == "host" else Input(**signal["settings"])  # noqa: F821

    def act(self, gesture: int, intensity_q15: int, awake: int) -> None:
        if self.on_awake and awake != self.awake:
            self.awake = awake
            self.on_awake(bool(awake))
        if self.on_decision:
            self.on_decision(None if gesture < 0 else self.gestures[gesture], intensity_q15 / 32768)

    def rehearse(self) -> None:
        """Do a hop's work on the model's test signal, for the installer to time."""
        core.rehearse(self.state)

    def close(self) -> None:
        if self.input:
            self.input.close()

    def run(self, on_decision: Callable[[str | None, float], object] | None) -> None:
        micropython.kbd_intr(-1)
        self.on_decision = on_decision
        before_ms = time.ticks_ms()
        try:
            while not (leave := self.console.serve(self.state)):
                busy = self.input and self.input.serve(self.state)
                now_ms = time.ticks_ms()
                core.tick(self.state, time.ticks_diff(now_ms, before_ms))
                before_ms = now_ms
                if leave is None and not busy:
                    time.sleep_ms(1)
        finally:
            self.close()
            micropython.kbd_intr(3)
            core.stop(self.state)
            for _ in range(FAREWELL_MS):
                if not core.tick(self.state, 0):
                    break
                time.sleep_ms(1)
