"""Score a model (in float) or a bundle (in int8, as on the device) against a labelled recording,
and say whether it is fit to use.

examples:
  myoloop evaluate hand.bundle friday-test.npz --report friday.html
  myoloop evaluate friday.model friday-test.npz --compare monday.model --report friday.html
"""

import argparse
import json
from dataclasses import replace
from functools import partial
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.formats import is_stored, read_column
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_output
from myoloop_host.evaluation.breakdown import INTENSITY
from myoloop_host.evaluation.evaluate import evaluate
from myoloop_host.evaluation.report import as_lines, counts_commands, verdict_lines, write_report


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL_OR_BUNDLE", help="what to score")
    parser.add_argument("recording", metavar="REC", help=options.RECORDING)
    parser.add_argument(
        "--by",
        action="append",
        default=[],
        metavar="NAME",
        help="also give accuracy by `intensity`, or a column or array of REC; may be repeated",
    )
    parser.add_argument(
        "--activity",
        metavar="REC",
        help="signal with no commands in it, on which the gate's curve counts false commands",
    )
    parser.add_argument(
        "--compare", metavar="MODEL_OR_BUNDLE", help="also score this one, and say which is better"
    )
    options.add_json(parser)
    options.add_report(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    if args.report:
        inputs = args.model, args.compare, args.recording, args.activity
        check_output(args.report, filter(None, inputs))
    recording = reading.recording(args.recording, args)
    if not is_stored(args.recording):
        columns = [name for name in args.by if name != INTENSITY]
        signal, overrides = recording.signal, reading.overrides(args)
        values = {name: read_column(args.recording, name, signal, overrides) for name in columns}
        recording = replace(recording, values=values)
    activity = reading.signal(args.activity, args) if args.activity else None
    score = partial(evaluate, recording=recording, by=args.by, activity=activity)
    evaluation = score(args.model)
    metrics, named = evaluation.metrics, {Path(args.model).name: evaluation}
    if args.compare:
        other = score(args.compare)
        if counts_commands(other.metrics) != counts_commands(metrics):
            raise InputError("a model of held gestures cannot be compared with one of brief ones")
        metrics = {**metrics, "compared": other.metrics}
        named = dict(zip(_names(args.model, args.compare), (evaluation, other), strict=True))
    if args.report:
        write_report(args.report, f"Myoloop evaluation on {Path(args.recording).name}", [], named)
    lines = [*as_lines(evaluation), *verdict_lines(named)]
    print(json.dumps(metrics, indent=1) if args.json else "\n".join(lines))


def _names(first: str, second: str) -> tuple[str, str]:
    """As short as tells the two files apart."""
    if first == second:
        raise InputError("--compare names the same file as the one to score")
    names = Path(first).name, Path(second).name
    return names if names[0] != names[1] else (first, second)
