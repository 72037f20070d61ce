"""Record a calibration: check the electrodes, then prompt for each gesture with a countdown.
Reaction time is trimmed, r redoes a take, space pauses, and Ctrl-C keeps what there is.

examples:
  myoloop record --source sim -o monday.npz --gestures rest,fist,open
  myoloop record --source lines:/dev/ttyACM0 --rate 1000 -o friday.npz --unlabelled --seconds 120
"""

import argparse
import math
from contextlib import ExitStack, suppress
from pathlib import Path

from myoloop_edge.commands import options, reading, sourcing
from myoloop_edge.commands.stopping import until_stopped
from myoloop_edge.data.gestures import check_gestures
from myoloop_edge.formats.writer import check_format, describe, write_recording
from myoloop_edge.live.keyboard import keyboard
from myoloop_edge.live.session import Plan, Session
from myoloop_edge.live.terminal import Panel, has_terminal
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.files import check_output
from myoloop_edge.util.log import logging_to

_GESTURES = ("rest", "fist", "open", "flexion", "extension")


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_output(parser, "REC", "the .npz, .csv or .tsv")
    add("--overwrite", action="store_true", help="replace REC if it exists")
    add("--unlabelled", action="store_true", help="just record, until Ctrl-C or --seconds")
    add("--repetitions", type=int, default=3, metavar="N", help="of each gesture; default: 3")
    add("--hold", type=options.positive, default=3.0, metavar="S", help="each take; default: 3")
    add(
        "--countdown",
        type=options.positive,
        default=3.0,
        metavar="S",
        help="before each; default: 3",
    )
    add("--force", action="store_true", help="record although electrodes fail the check")
    sourcing.configure(parser)
    parser.epilog = f"Without --gestures, the prompts are {','.join(_GESTURES)}."


def run(args: argparse.Namespace) -> None:
    plan = _plan(args)
    check_format(args.output)
    check_output(args.output, [args.source.removeprefix("file:")])
    if Path(args.output).exists() and not args.overwrite:
        raise InputError(f"{args.output} exists; give --overwrite to replace it")
    session = None
    try:
        with until_stopped(), ExitStack() as stack, suppress(EOFError):
            panel = Panel(has_terminal())
            stack.callback(panel.close)
            stack.enter_context(logging_to(panel.say))
            feed = stack.enter_context(sourcing.feed(args))
            session = Session(feed, panel, stack.enter_context(keyboard()))
            if plan or feed.source.live:
                session.check_electrodes(not args.force)
            if plan:
                session.calibrate(plan, not args.force)
            else:
                session.record_freely(args.seconds or math.inf)
    finally:
        # Whatever ended the session, nobody should have to repeat the takes that they made.
        if recording := session and session.finish():
            write_recording(recording, args.output)
            print(f"Wrote {args.output}: {describe(recording)}")
    if not recording:
        raise CheckError("stopped before anything was recorded")


def _plan(args: argparse.Namespace) -> Plan | None:
    if args.unlabelled:
        return None
    if args.seconds:
        raise InputError("--seconds goes with --unlabelled; a calibration has --hold")
    if not (1 <= args.repetitions <= 100 and 1 <= args.hold <= 600):
        raise InputError("--repetitions must be 1 to 100, and --hold 1 to 600 seconds")
    gestures = check_gestures(reading.overrides(args).gestures or _GESTURES)
    check_gestures([name.casefold() for name in gestures])
    return Plan(gestures, args.repetitions, args.hold, args.countdown)
