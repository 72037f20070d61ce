"""Run the whole loop: train on a first wearing, export, stream the next wearing through the edge,
recalibrate on it without labels, export again, and compare the two int8 bundles.

example:
  myoloop demo --data ../shared/data/3dc/s01
"""

import argparse
import shutil
import sys
import tempfile
from pathlib import Path

from myoloop_host.commands import host_options
from myoloop_host.demo import Story, run_demo


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        metavar="SUBJECT_DIR",
        help="a folder with 01-fit.npz, 02-fit.npz and 02-test.npz; default: simulated signal",
    )
    host_options.add_model(parser)
    host_options.add_method(parser)
    host_options.add_seed(parser)


def run(args: argparse.Namespace) -> None:
    story = Story.simulated() if args.data is None else Story.recorded(args.data)
    folder = Path(tempfile.mkdtemp(prefix="myoloop-demo-"))
    try:
        outcome = run_demo(story, folder, _say, args.features, args.network, args.method, args.seed)
    except BaseException:
        shutil.rmtree(folder)
        raise
    print(story.origin)
    print(f"Recalibration: {outcome.reason}")
    print(f"int8 balanced accuracy before: {outcome.before.metrics['balanced_accuracy']:.1%}")
    print(f"int8 balanced accuracy after:  {outcome.after.metrics['balanced_accuracy']:.1%}")
    print(f"Report: {outcome.report}")


def _say(message: str) -> None:
    print(message, file=sys.stderr)
