"""A gripper on a Raspberry Pi: `fist` closes it and `open` opens it, faster with more effort.

    python servo_hand.py                           # simulated signal, and mock pins
    python servo_hand.py hand.bundle myo:ADDRESS   # needs gpiozero and lgpio

It moves only when the wearer asks:

- At rest and without a decision it holds still, so a lost signal neither drops a cup nor crushes
  it.
- A button opens it with or without signal, because the wearer must always be able to let go.
- At the start the servo gets no pulses, so a restart drops nothing. A servo cannot tell where it
  is, so `fist` does nothing until `open` or the button has sent it fully open.
- At the end the pulses stop. Some servos then go limp and some hold on, and the button no longer
  works, so keep the servo's power switch within reach.

The servo's signal is on GPIO 18, and it has a power supply of its own. The button joins GPIO 17 to
ground. Nothing here limits the force, so keep fingers out of it.
"""

import math
import signal
import sys
import threading
from contextlib import closing, suppress

from gpiozero import Button, Device, Servo
from gpiozero.pins.mock import MockFactory, MockPWMPin

from myoloop_edge import Decision, MyoloopError, Pipeline, run

SERVO_PIN, BUTTON_PIN = 18, 17
OPEN, CLOSED = -1.0, 1.0  # The ends of the servo's travel, as gpiozero counts.
DIRECTIONS = {"fist": 1, "open": -1}
SLOWEST, FASTEST = 0.5, 2.0  # In gpiozero's units a second: 4 s and 1 s from end to end.
LONGEST_STEP_S = 0.1  # So that the hand does not jump after decisions were skipped.


class Hand:
    def __init__(self, rate_hz: float) -> None:
        self.rate_hz, self.last_sample = rate_hz, 0
        self.position: float | None = None
        self.moving = threading.Lock()  # The button and `act` each have a thread.
        self.servo = Servo(SERVO_PIN, initial_value=None)
        self.button = Button(BUTTON_PIN)
        self.button.when_pressed = self.let_go

    def act(self, decision: Decision) -> None:
        """`run` calls this for each window, and ten times a second while there is no signal."""
        step_s = min((decision.end - self.last_sample) / self.rate_hz, LONGEST_STEP_S)
        self.last_sample = decision.end
        with self.moving:
            if decision.gesture not in DIRECTIONS or self.button.is_pressed:
                return
            if self.position is not None:
                speed = SLOWEST + (FASTEST - SLOWEST) * decision.intensity
                self.move_to(self.position + DIRECTIONS[decision.gesture] * speed * step_s)
            elif decision.gesture == "open":
                self.move_to(OPEN)

    def let_go(self) -> None:
        with self.moving:
            self.move_to(OPEN)

    def move_to(self, position: float) -> None:
        before, self.position = self.position, min(max(position, OPEN), CLOSED)
        self.servo.value = self.position
        if self.position != before and self.position in (OPEN, CLOSED):
            print("open" if self.position == OPEN else "closed", flush=True)

    def close(self) -> None:
        self.servo.close()
        self.button.close()


def main(arguments: list[str]) -> None:
    if not arguments:
        import simulated

        Device.pin_factory = MockFactory(pin_class=MockPWMPin)
        pipeline = simulated.pipeline("rest,fist,open")
        with closing(Hand(pipeline.rate_hz)) as hand:
            run(pipeline, "sim", hand.act, seconds=26, speed=math.inf)
    elif len(arguments) == 2:
        pipeline = Pipeline.load(arguments[0])
        if not set(DIRECTIONS) <= set(pipeline.gestures):
            sys.exit(f"The bundle must know {' and '.join(DIRECTIONS)}.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # `systemctl stop`, as Ctrl-C.
        with closing(Hand(pipeline.rate_hz)) as hand, suppress(KeyboardInterrupt):
            run(pipeline, arguments[1], hand.act)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except MyoloopError as error:
        sys.exit(str(error))
