"""Check the install, Bluetooth and serial ports, and print the command that mends each fault.
It changes nothing. `FAIL` makes the exit code 1; a `note` is of something that only some need.

examples:
  myoloop doctor
"""

import argparse
from itertools import chain

from myoloop_edge.doctor.devices import check_devices
from myoloop_edge.doctor.finding import Status
from myoloop_edge.doctor.software import check_software
from myoloop_edge.util.errors import CheckError


def configure(parser: argparse.ArgumentParser) -> None:
    pass


def run(args: argparse.Namespace) -> None:
    failed = []
    for finding in chain(check_software(), check_devices()):
        print(finding, flush=True)
        if finding.status is Status.FAILED:
            failed.append(finding.subject)
    if failed:
        raise CheckError(f"these checks failed: {', '.join(failed)}")
