"""The keyboard and mouse as an output: `keys:FILE`.

A key stays down after the process that pressed it is killed or suspended. So a second process does
the pressing, and lets go of everything as soon as this one falls silent or is gone.
"""

import json
import subprocess
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path

from myoloop_edge.live.keys.mapping import read_mapping
from myoloop_edge.live.loop import Output, Update
from myoloop_edge.util.errors import CheckError, InputError

READY = "ready"


def open_keys(path: str, gestures: Sequence[str], stack: ExitStack) -> Output:
    if not path:
        raise InputError("name the file that maps gestures to keys, as in keys:game.toml")
    mapping = read_mapping(Path(path), gestures)
    if find_spec("pynput") is None:  # Importing it here would connect to the screen.
        raise ModuleNotFoundError("No module named 'pynput'", name="pynput")
    presser = subprocess.Popen(
        [sys.executable, "-P", "-m", "myoloop_edge.live.keys.presser"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        bufsize=0,
        start_new_session=True,  # Ctrl-Z must not suspend it too.
    )
    stack.callback(_end, presser)

    def tell(message: object) -> None:
        assert presser.stdin
        try:
            presser.stdin.write(json.dumps(message).encode() + b"\n")
        except OSError as error:
            raise CheckError(
                "the keyboard and mouse output has ended; is its screen gone?"
            ) from error

    def send(update: Update) -> None:
        decision = update.decision
        tell([decision.gesture, decision.intensity, bool(decision.fault)])

    assert presser.stdout
    tell({gesture: asdict(action) for gesture, action in mapping.items()})
    if (answer := presser.stdout.readline().decode(errors="replace").strip()) != READY:
        raise InputError(f"keys:{path}: {answer or 'the process that presses them did not start'}")
    return Output(send)


def _end(presser: subprocess.Popen[bytes]) -> None:
    """The end of its input makes it release everything."""
    assert presser.stdin
    assert presser.stdout
    presser.stdin.close()
    with suppress(subprocess.TimeoutExpired):
        presser.wait(3)
    presser.stdout.close()
