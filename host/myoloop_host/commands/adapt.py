"""Recalibrate a model on signal from one later wearing. Labels in the recordings are not read.
A model is written even when the old weights are kept.

example:
  myoloop adapt monday.model friday.npz -o friday.model
"""

import argparse
import json

from myoloop_edge.commands import options, reading
from myoloop_edge.util.files import check_output
from myoloop_edge.util.log import to_stderr
from myoloop_host.adaptation.adapt import adapt
from myoloop_host.commands import host_options
from myoloop_host.model.model import Model


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="from `myoloop train`, or a later one")
    parser.add_argument("recordings", nargs="+", metavar="REC", help=options.RECORDING)
    options.add_output(parser, "MODEL", "the model")
    host_options.add_method(parser)
    host_options.add_seed(parser)
    options.add_json(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.output, args.recordings)
    model, signals = (
        Model.load(args.model),
        [reading.signal(path, args) for path in args.recordings],
    )
    if args.layout not in (None, layout := model.settings.layout):
        to_stderr(f"warning: the model's layout, {layout}, holds; give --layout to `myoloop train`")
    result = adapt(model, signals, method=args.method, seed=args.seed)
    result.model.save(args.output)
    if args.json:
        print(json.dumps({**result.model.history[-1], **result.details}, indent=1))
    else:
        print(f"Wrote {args.output}: {result.reason}")
