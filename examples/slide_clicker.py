"""A slide clicker. Make a fist to wake it, and relax. Then bend the wrist back for the next slide,
or forward for the previous one. After five seconds with no command, or a gap in the signal, it
sleeps, so you can talk with your hands. Keys are only tapped, so none is ever left down.

    python slide_clicker.py    # simulated signal; it presses no key

    myoloop record --source myo:ADDRESS --gestures rest,fist,flexion,extension -o talk.npz
    myoloop train talk.npz --wake fist -o talk.model
    myoloop export talk.model -o talk.bundle
    python slide_clicker.py talk.bundle myo:ADDRESS    # needs the `keys` extra
"""

import math
import sys
from collections.abc import Callable
from contextlib import suppress

from myoloop_edge import Decision, MyoloopError, Pipeline, run

KEYS = {"extension": "page_down", "flexion": "page_up"}


class Clicker:
    def __init__(self, tap: Callable[[str], None]) -> None:
        self.tap = tap
        self.awake = self.has_rested = False

    def act(self, decision: Decision) -> None:
        if decision.awake != self.awake:
            self.awake = decision.awake
            print("awake" if self.awake else "asleep")
        # A held gesture is decided many times, perhaps with moments of no decision in between.
        # Only rest ends it, so that it moves one slide.
        if decision.gesture == "rest":
            self.has_rested = True
        elif decision.withheld == "the wake gesture":  # A fist that unfolds may look like a bend.
            self.has_rested = False
        elif decision.gesture in KEYS and self.has_rested:
            self.has_rested = False
            self.tap(KEYS[decision.gesture])


def open_keyboard() -> Callable[[str], None]:
    try:
        from pynput.keyboard import Controller, Key
    except ImportError as error:  # Also how pynput says that there is no screen.
        sys.exit(f"Pressing keys needs the `keys` extra and a screen: {error}")
    keyboard = Controller()
    return lambda name: keyboard.tap(Key[name])


def main(arguments: list[str]) -> None:
    if not arguments:
        import simulated

        pipeline = simulated.pipeline("rest,fist,flexion,extension", wake="fist")
        run(pipeline, "sim", Clicker(tap=print).act, seconds=21, speed=math.inf)
    elif len(arguments) == 2:
        pipeline = Pipeline.load(arguments[0])
        if not {"rest", *KEYS} <= set(pipeline.gestures):
            sys.exit(f"The bundle must know rest, {' and '.join(KEYS)}.")
        with suppress(KeyboardInterrupt):
            run(pipeline, arguments[1], Clicker(tap=open_keyboard()).act)
    else:
        sys.exit(__doc__)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except MyoloopError as error:
        sys.exit(str(error))
