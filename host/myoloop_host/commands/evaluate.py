"""Score a model (in float) or a bundle (in int8, as on the device) against a labelled recording.

example:
  myoloop evaluate hand.bundle friday-test.npz --report friday.html
"""

import argparse
import json
from dataclasses import replace
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.formats import is_stored, read_column
from myoloop_edge.util.files import check_output
from myoloop_host.evaluation.breakdown import INTENSITY
from myoloop_host.evaluation.evaluate import evaluate
from myoloop_host.evaluation.report import as_lines, write_report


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
    options.add_json(parser)
    options.add_report(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    if args.report:
        check_output(args.report, [args.model, args.recording, *filter(None, [args.activity])])
    recording = reading.recording(args.recording, args)
    if not is_stored(args.recording):
        columns = [name for name in args.by if name != INTENSITY]
        signal, overrides = recording.signal, reading.overrides(args)
        values = {name: read_column(args.recording, name, signal, overrides) for name in columns}
        recording = replace(recording, values=values)
    activity = reading.signal(args.activity, args) if args.activity else None
    evaluation = evaluate(args.model, recording, by=args.by, activity=activity)
    if args.report:
        name = f"{Path(args.model).name} on {Path(args.recording).name}"
        write_report(args.report, "Myoloop evaluation", [], {name: evaluation})
    print(
        json.dumps(evaluation.metrics, indent=1) if args.json else "\n".join(as_lines(evaluation))
    )
