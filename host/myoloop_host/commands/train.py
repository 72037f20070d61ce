"""Train a model on labelled recordings of one armband.

examples:
  myoloop train monday.npz -o monday.model
  myoloop train flicks.npz --brief --ignore chores.npz -o flicks.model
"""

import argparse

from myoloop_edge.commands import options, reading
from myoloop_edge.util.files import check_output
from myoloop_edge.util.log import to_stderr
from myoloop_host.commands import host_options
from myoloop_host.training.brief import look_brief
from myoloop_host.training.train import train


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recordings", nargs="+", metavar="REC", help=options.RECORDING)
    options.add_output(parser, "MODEL", "the model")
    host_options.add_model(parser)
    parser.add_argument(
        "--brief", action="store_true", help="the gestures are flicks, snaps and taps of 0.2 to 1 s"
    )
    parser.add_argument(
        "--ignore",
        action="append",
        default=[],
        metavar="REC",
        help="ordinary activity with no commands in it, to give none for; may be repeated",
    )
    parser.add_argument(
        "--wake", metavar="GESTURE", help="nothing is a command until this gesture is made"
    )
    host_options.add_notch(parser)
    host_options.add_seed(parser)
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args.output, [*args.recordings, *args.ignore])
    recordings = [reading.recording(path, args) for path in args.recordings]
    model = train(
        recordings,
        features=args.features,
        network=args.network,
        notch_hz=args.notch,
        seed=args.seed,
        brief=args.brief,
        ignore=[reading.signal(path, args) for path in args.ignore],
        wake=args.wake,
    )
    model.save(args.output)
    if not args.brief and look_brief(recordings):
        to_stderr("note: these gestures last under a second; --brief gives one command for each")
    channels = model.settings.channels
    if model.settings.layout == "none" and not args.layout and channels > 2:
        to_stderr("note: with --layout ring or grid, recalibration could follow a band that turns")
    print(
        f"Wrote {args.output}: {channels} channel{'s' * (channels > 1)}, "
        f"{len(model.gestures)} gestures, "
        f"{model.history[0]['held_out_accuracy']:.1%} accuracy on held-out signal"
    )
