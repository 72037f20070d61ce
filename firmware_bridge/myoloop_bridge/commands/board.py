"""Watch a board's decisions, or emulate a MicroPython board.

examples:
  myoloop board watch --port /dev/ttyACM0
  myoloop board emulate --armband friday.npz
"""

import argparse
import json
import math
import sys
import time

from myoloop_bridge.client import Client
from myoloop_bridge.profiles import GENERIC, PROFILES
from myoloop_bridge.protocol import BAUD, REPL_BAUD, Decided, Info, Notice, Stop
from myoloop_bridge.repl import RESTART, SILENCE_S
from myoloop_edge.commands import options, reading
from myoloop_edge.commands.stopping import until_stopped
from myoloop_edge.dsp.health import Fault
from myoloop_edge.inference.decisions import ONE_Q15, WITHHELD_WORDS, channels_in
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.log import printable, to_stderr

_STOP_S = 0.5
_NOTICES: dict[int, str] = {
    Notice.LOST: "samples were lost",
    Notice.STALLED: "no samples arrive",
    Notice.MISMATCH: "the samples have other channels or another rate than the model",
    Notice.STOPPED: "stopped",
}


def configure(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(required=True, metavar="ACTION")
    watch = options.add_action(actions, _watch)
    watch.add_argument("--port", required=True, help="the board's serial port")
    watch.add_argument(
        "--baud", type=int, metavar="N", help=f"of that port; default: {BAUD} or {REPL_BAUD}"
    )
    watch.add_argument(
        "--restart", action="store_true", help="first restart a MicroPython board, to see it start"
    )

    emulate = options.add_action(actions, _emulate)
    emulate.add_argument(
        "--profile", choices=PROFILES, default=GENERIC.name, help="the family of boards to imitate"
    )
    emulate.add_argument("--flash", metavar="FILE", help="keep the board's flash in this file")
    emulate.add_argument(
        "--armband", metavar="REC", help="loop this recording into its UART and ADC pins"
    )
    reading.configure(emulate)
    for action in (watch, emulate):
        options.add_seconds(action)


def run(args: argparse.Namespace) -> None:
    with until_stopped():
        args.action(args)


def _watch(args: argparse.Namespace) -> None:
    """Print a line of JSON for each decision of a board, and on stderr what it prints.

    example:
      myoloop board watch --port /dev/ttyACM0 --seconds 10
    """
    baud = REPL_BAUD if args.restart and args.baud is None else args.baud
    with Client(args.port, baud, timeout_s=10) as client:
        if args.restart:
            client.send(Stop())
            time.sleep(_STOP_S)
            client.write(RESTART)
        info = _greeting(client) if args.restart else client.info()
        to_stderr(
            f"Model {info.model:08x}: {info.channels} channels at {info.rate_mhz / 1000:g} Hz"
        )
        client.echo_to(_show)
        deadline = time.monotonic() + (args.seconds or math.inf)
        while time.monotonic() < deadline:
            if not (messages := client.read(0.5)) and client.traceback:
                raise CheckError(f"the board has stopped{client.last_words}")
            for message in messages:
                if isinstance(message, Info):
                    info = message
                elif isinstance(message, Decided):
                    print(json.dumps(_describe(message, info)), flush=True)


def _greeting(client: Client) -> Info:
    """Listens only, as a board that has fallen to its REPL would take a question for code."""
    deadline = time.monotonic() + SILENCE_S
    while time.monotonic() < deadline and not client.traceback:
        for message in client.read(0.1):
            if isinstance(message, Info):
                return message
    raise CheckError(f"main.py did not start Myoloop{client.last_words}")


def _show(text: bytes) -> None:
    for line in filter(None, text.decode(errors="replace").splitlines()):
        to_stderr(f"board: {printable(line)}")


def _describe(decided: Decided, info: Info) -> dict[str, object]:
    names, fault = dict(enumerate(info.gestures)), decided.fault
    return {
        "end": decided.end,
        "gesture": names.get(decided.gesture),
        "intensity": round(decided.intensity_q15 / ONE_Q15, 3),
        "top_gesture": names.get(decided.top_gesture),
        "confidence": round(decided.confidence_q15 / ONE_Q15, 3),
        "fault": Fault(fault).describe(decided.fault_channel)
        if fault <= max(Fault)
        else _NOTICES.get(fault, f"fault {fault}"),
        "withheld": WITHHELD_WORDS.get(decided.withheld),
        "channels_out": channels_in(decided.channels_out),
        "awake": bool(decided.awake),
        "settled": bool(decided.settled),
        "turn_degrees": decided.turn_degrees,
    }


def _emulate(args: argparse.Namespace) -> None:
    """Run a MicroPython board until Ctrl-C, and print its port.

    example:
      myoloop board emulate --flash board.bin --armband friday.npz
    """
    from myoloop_bridge.emulators import MicroPythonBoard  # Windows cannot import it.

    armband = reading.signal(args.armband, args) if args.armband else None
    with MicroPythonBoard(args.flash, profile=PROFILES[args.profile]) as board:
        if armband:
            board.play(armband.emg, armband.rate_hz)
        print(board.port, flush=True)
        uart = "uart:0" if board.profile.platform == "nrf" else "uart:1"
        print(f"Try: myoloop deploy BUNDLE --port {board.port} --signal {uart}", file=sys.stderr)
        deadline = time.monotonic() + (args.seconds or math.inf)
        while time.monotonic() < deadline:
            time.sleep(0.1)
