"""Run the whole loop on this machine. A model is trained on a first wearing. An edge process runs
it on the next wearing, finds on its own how the band sits, and sends the signal, without labels, to
a server on loopback. The server recalibrates, and the edge switches to the new int8 bundle. The
accuracy is shown before, with the device alone, and after.

examples:
  myoloop demo
  myoloop demo --data data/shift/s00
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
        type=Path,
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
    print(f"The device alone: {outcome.found}")
    print(f"Recalibration: {outcome.reason}")
    print(f"int8 balanced accuracy before: {outcome.before.metrics['balanced_accuracy']:.1%}")
    print(f"int8 balanced accuracy alone:  {outcome.alone.metrics['balanced_accuracy']:.1%}")
    print(f"int8 balanced accuracy after:  {outcome.after.metrics['balanced_accuracy']:.1%}")
    print(f"Report: {outcome.report}")


def _say(message: str) -> None:
    print(message, file=sys.stderr)
