"""Score a model (in float) or a bundle (in int8, as on the device) against a labelled recording.

example:
  myoloop evaluate hand.bundle friday-test.npz --report friday.html
"""

import argparse
import json
from pathlib import Path

from myoloop_edge.commands import options, reading
from myoloop_edge.files import check_output
from myoloop_host.evaluation import evaluate
from myoloop_host.report import as_lines, write_report


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL_OR_BUNDLE", help="what to score")
    parser.add_argument("recording", metavar="REC", help=options.RECORDING)
    parser.add_argument(
        "--by",
        action="append",
        default=[],
        metavar="NAME",
        help="also give accuracy by `intensity`, or by an array of the recording; may be repeated",
    )
    options.add_json(parser)
    options.add_report(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    if args.report:
        check_output(args.report, [args.model, args.recording])
    evaluation = evaluate(args.model, reading.recording(args.recording, args), by=args.by)
    if args.report:
        name = f"{Path(args.model).name} on {Path(args.recording).name}"
        write_report(args.report, "Myoloop evaluation", [], {name: evaluation})
    print(
        json.dumps(evaluation.metrics, indent=1) if args.json else "\n".join(as_lines(evaluation))
    )
