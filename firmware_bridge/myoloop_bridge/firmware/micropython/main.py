# Starts Myoloop. Edit this file as you like: `myoloop deploy` leaves it alone from now on.
import micropython

micropython.kbd_intr(-1)  # First of all, since a host's frames may hold a Ctrl-C.

import myoloop  # noqa: E402


def on_decision(gesture: str | None, intensity: float) -> None:
    """Drive your hand or robot here, quickly. `gesture` is a name, or None for "no decision"."""


myoloop.run(on_decision)
