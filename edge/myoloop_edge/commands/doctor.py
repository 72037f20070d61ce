"""Check the install, Bluetooth and serial ports, and print the command that mends each fault.
It mends nothing itself. `FAIL` makes the exit code 1; a `note` is of what only some users need.

examples:
  myoloop doctor
  myoloop doctor --port /dev/ttyACM0
"""

import argparse
from collections.abc import Iterator

from myoloop_edge.doctor.board import check_board
from myoloop_edge.doctor.devices import check_devices
from myoloop_edge.doctor.finding import Finding, Status
from myoloop_edge.doctor.software import check_software
from myoloop_edge.util.errors import CheckError


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port",
        help="also check the MicroPython of the board on this serial port; that restarts the "
        "board, so first put down whatever its hand holds",
    )


def run(args: argparse.Namespace) -> None:
    failed = []
    for finding in _findings(args.port):
        print(finding, flush=True)
        if finding.status is Status.FAILED:
            failed.append(finding.subject)
    if failed:
        raise CheckError(f"these checks failed: {', '.join(failed)}")


def _findings(port: str | None) -> Iterator[Finding]:
    yield from check_software()
    yield from check_devices()
    if port is not None:
        yield check_board(port)
