"""Put a bundle on a MicroPython board. The board switches to it only after it has verified the
copy, passed the self-test and shown that it is fast enough, so an update that is cut short leaves
the old model. A board with room for only one model is updated after a warning.

examples:
  myoloop deploy hand.bundle --port /dev/ttyACM0 --signal uart:1,rx=5
  myoloop deploy hand.bundle --port emulator
"""

import argparse
import sys
from contextlib import ExitStack

from myoloop_bridge.deployment import deploy


def configure(parser: argparse.ArgumentParser) -> None:
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("bundle", nargs="?", metavar="BUNDLE", help="from `myoloop export`")
    what.add_argument(
        "--no-model", action="store_true", help="only forward the signal, to record a calibration"
    )
    parser.add_argument(
        "--port", required=True, help="the board's serial port, or `emulator` to try it with none"
    )
    parser.add_argument(
        "--signal",
        metavar="FROM",
        help="uart:N[,baud=460800][,rx=PIN][,tx=PIN], adc:PIN+PIN+...,rate=HZ[,timer=N], or host; "
        "default: as before, and at first host",
    )


def run(args: argparse.Namespace) -> None:
    with ExitStack() as stack:
        port = args.port
        if port == "emulator":
            from myoloop_bridge.emulators import MicroPythonBoard  # Windows cannot import it.

            port = stack.enter_context(MicroPythonBoard()).port
        done = deploy(
            args.bundle,
            port,
            signal=args.signal,
            progress=lambda step: print(step, file=sys.stderr),
        )
    print(
        f"Deployed {f'model {done.model:08x}' if done.model else 'no model'} to {done.slot} on "
        f"{args.port} ({done.architecture}), with signal from {done.signal}. It takes about "
        f"{done.flash_bytes:,} bytes of flash and {done.ram_bytes:,} of RAM."
        + (f" A hop takes it {done.hop_ms:.3g} ms." if done.model else "")
    )
    if not done.running:
        print(
            "The board has its own main.py. To start it from there: import myoloop; myoloop.run()"
        )
