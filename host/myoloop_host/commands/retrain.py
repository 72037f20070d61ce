"""Recalibrate a model on labelled recordings of one later wearing.

fine-tune goes on training the old weights. tadann also draws on every earlier labelled wearing that
the model keeps.

example:
  myoloop retrain monday.model friday.npz -o friday.model --method tadann
"""

import argparse

from myoloop_edge.commands import options, reading
from myoloop_edge.util.files import check_output
from myoloop_host.adaptation.retrain import DEFAULT_RETRAINING, RETRAININGS, retrain
from myoloop_host.commands import host_options
from myoloop_host.model.model import Model


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="from `myoloop train`, or a later one")
    parser.add_argument("recordings", nargs="+", metavar="REC", help=options.RECORDING)
    options.add_output(parser, "MODEL", "the model")
    parser.add_argument("--method", choices=RETRAININGS, help=f"default: {DEFAULT_RETRAINING}")
    host_options.add_seed(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.output, args.recordings)
    model = Model.load(args.model)
    recordings = [reading.recording(path, args) for path in args.recordings]
    model = retrain(model, recordings, method=args.method, seed=args.seed)
    model.save(args.output)
    accuracy = model.history[-1]["held_out_accuracy"]
    print(f"Wrote {args.output}: {accuracy:.1%} accuracy on held-out signal")
