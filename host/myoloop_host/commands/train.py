"""Train a model on labelled recordings of one armband.

example:
  myoloop train monday.npz -o monday.model
"""

import argparse

from myoloop_edge.commands import options, reading
from myoloop_edge.util.files import check_output
from myoloop_edge.util.log import to_stderr
from myoloop_host.commands import host_options
from myoloop_host.training.train import train


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recordings", nargs="+", metavar="REC", help=options.RECORDING)
    options.add_output(parser, "MODEL", "the model")
    host_options.add_model(parser)
    host_options.add_notch(parser)
    host_options.add_seed(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.output, args.recordings)
    model = train(
        [reading.recording(path, args) for path in args.recordings],
        features=args.features,
        network=args.network,
        notch_hz=args.notch,
        seed=args.seed,
    )
    model.save(args.output)
    if model.settings.layout == "none" and not args.layout and model.settings.channels > 2:
        to_stderr("note: with --layout ring or grid, recalibration could follow a band that turns")
    print(
        f"Wrote {args.output}: {model.settings.channels} channels, {len(model.gestures)} gestures, "
        f"{model.history[0]['held_out_accuracy']:.1%} accuracy on held-out signal"
    )
