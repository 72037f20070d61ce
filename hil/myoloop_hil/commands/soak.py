"""Loop a recording through a target for hours of signal, as fast as it goes. Every decision must
equal the reference, memory must stay flat, and the counters must survive their wrap.

example:
  myoloop soak hand.bundle friday.npz --hours 24
"""

import argparse
import sys
from contextlib import closing
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.commands.stopping import interruptible
from myoloop_edge.util.errors import InputError
from myoloop_hil.commands import reporting
from myoloop_hil.soak import soak
from myoloop_hil.targets import BundleFile, make_target

_MAX_HOURS = 10_000


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bundle(parser, type=Path)
    parser.add_argument("recording", metavar="REC", help="a recording; labels are not needed")
    options.add_hours(parser, 24)
    reporting.configure(parser)


def run(args: argparse.Namespace) -> None:
    if args.hours > _MAX_HOURS:
        raise InputError(f"--hours may be up to {_MAX_HOURS:,}")
    reporting.check_outputs(args, [args.bundle, args.recording])
    file, told = BundleFile.load(args.bundle), 0
    signal = file.bundle.settings.conform(reading.signal(args.recording, args), args.recording)

    def progress(hours: float) -> None:
        nonlocal told
        if int(hours) > told:
            print(f"{(told := int(hours))} of {args.hours:g} h", file=sys.stderr)

    with interruptible(), closing(make_target(args.target)) as target:
        result = soak(target, file, signal.emg, args.hours, args.timeout, progress)
    if not args.json:
        print(result)
    reporting.report(args, [result])
