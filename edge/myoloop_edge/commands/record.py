"""Record a calibration: check the electrodes, then prompt for each gesture with a countdown.
Reaction time is trimmed, r redoes a take, space pauses, and Ctrl-C keeps what there is.

examples:
  myoloop record --source sim -o monday.npz --gestures rest,fist,open
  myoloop record --source sim -o flicks.npz --brief --activity chores.npz
  myoloop record --source lines:/dev/ttyACM0 --rate 1000 -o friday.npz --unlabelled --seconds 120
"""

import argparse
import math
from contextlib import ExitStack, suppress
from itertools import count
from pathlib import Path

from myoloop_edge.commands import options, reading, sourcing
from myoloop_edge.commands.stopping import until_stopped
from myoloop_edge.data.gestures import check_gestures
from myoloop_edge.formats.writer import check_format, describe, write_recording
from myoloop_edge.live.keyboard import keyboard
from myoloop_edge.live.prompts import TerminalPrompter
from myoloop_edge.live.session import USUAL_ACTIVITY_S, USUAL_GESTURES, USUAL_TAKES, Plan, Session
from myoloop_edge.live.terminal import Panel, has_terminal
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.files import check_output
from myoloop_edge.util.log import logging_to, to_stderr


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_output(parser, "REC", "the .npz, .csv or .tsv")
    add("--overwrite", action="store_true", help="replace REC if it exists")
    add("--unlabelled", action="store_true", help="just record, until Ctrl-C or --seconds")
    add("--brief", action="store_true", help="prompt for flicks, snaps and taps, not for holds")
    add("--repetitions", type=int, metavar="N", help="of each gesture; default: 3, or 10 if brief")
    add("--hold", type=options.positive, metavar="S", help="each take; default: 3, or 2 if brief")
    add(
        "--activity",
        metavar="REC",
        help=f"then record --seconds (default: {USUAL_ACTIVITY_S}) of ordinary activity there, "
        "for train --ignore",
    )
    add(
        "--countdown",
        type=options.positive,
        default=3.0,
        metavar="S",
        help="before each; default: 3",
    )
    add("--force", action="store_true", help="record although electrodes fail the check")
    sourcing.configure(parser)
    parser.epilog = f"Without --gestures, the prompts are {','.join(USUAL_GESTURES)}."


def run(args: argparse.Namespace) -> None:
    plan = _plan(args)
    _check_new(args.output, args)
    if args.activity:
        _check_new(args.activity, args)
        if Path(args.activity).resolve() == Path(args.output).resolve():
            raise InputError("--activity and -o name the same file")
    session, path = None, args.output
    written: list[str] = []

    def save() -> None:
        if session and (recording := session.finish()):
            write_recording(recording, path)
            written.append(f"Wrote {path}: {describe(recording)}")

    try:
        with until_stopped(), ExitStack() as stack, suppress(EOFError):
            panel = Panel(has_terminal())
            stack.callback(panel.close)
            stack.enter_context(logging_to(panel.say))
            feed = stack.enter_context(sourcing.feed(args))
            feed.waits_for_bursts = True
            session = Session(feed, TerminalPrompter(panel, stack.enter_context(keyboard())))
            if plan or feed.source.live:
                session.check_electrodes(not args.force)
            if not plan:
                session.record_freely(args.seconds or math.inf)
            elif session.calibrate(plan, not args.force, _offer(args)) or args.activity:
                save()
                path = args.activity or _beside(args.output)
                session.record_freely(args.seconds or USUAL_ACTIVITY_S, gestures=False)
    finally:
        # Whatever ended the session, nobody should have to repeat the takes that they made.
        try:
            save()
        finally:
            print(*written, sep="\n", end="\n" * bool(written))
    if not written:
        raise CheckError("stopped before anything was recorded")
    if len(written) > 1:
        to_stderr(f"note: to use both, give train --ignore {path}")
    elif plan:
        to_stderr("note: record --activity also takes ordinary activity, for fewer false commands")


def _check_new(path: str, args: argparse.Namespace) -> None:
    check_format(path)
    check_output(path, [args.source.removeprefix("file:")])
    if Path(path).exists() and not args.overwrite:
        raise InputError(f"{path} exists; give --overwrite to replace it")


def _offer(args: argparse.Namespace) -> str:
    return "" if args.activity else "add activity to ignore"


def _beside(output: str) -> Path:
    """A name that no file has yet, for the activity that goes with a calibration."""
    path = Path(output)
    names = (f"{path.stem}-activity{number if number > 1 else ''}" for number in count(1))
    return next(candidate for candidate in map(path.with_stem, names) if not candidate.exists())


def _plan(args: argparse.Namespace) -> Plan | None:
    if args.unlabelled:
        if args.brief or args.activity:
            raise InputError("--brief and --activity go with a calibration, not with --unlabelled")
        return None
    if args.seconds and not args.activity:
        raise InputError("--seconds goes with --unlabelled or --activity; a calibration has --hold")
    usual_repetitions, usual_hold_s = USUAL_TAKES[args.brief]
    repetitions = usual_repetitions if args.repetitions is None else args.repetitions
    hold_s = args.hold or usual_hold_s
    if not (1 <= repetitions <= 100 and 1 <= hold_s <= 600):
        raise InputError("--repetitions must be 1 to 100, and --hold 1 to 600 seconds")
    gestures = check_gestures(reading.overrides(args).gestures or USUAL_GESTURES)
    check_gestures([name.casefold() for name in gestures])
    return Plan(gestures, repetitions, hold_s, args.countdown, args.brief)
