"""Print a CSV row for each window: its samples [start, end), and the network's top gesture
and confidence, before tracking, rejection and smoothing.

example:
  myoloop predict hand.bundle friday.npz > friday.csv
"""

import argparse
import csv
import sys

from myoloop_edge.commands import options, reading
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.spreadsheet import as_text

_BLOCK = 1 << 14


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_bundle(parser)
    parser.add_argument("recording", metavar="REC", help="a recording; labels are not needed")
    reading.configure(parser)


def run(args: argparse.Namespace) -> None:
    bundle, signal = Bundle.load(args.bundle), reading.signal(args.recording, args)
    signal = bundle.settings.conform(signal, args.recording)
    pipeline = Pipeline(bundle.frozen())
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["start", "end", "gesture", "confidence"])
    for start in range(0, len(signal.emg), _BLOCK):
        writer.writerows(
            (
                decision.start,
                decision.end,
                as_text(decision.top_gesture),
                f"{decision.confidence:.4f}",
            )
            for decision in pipeline.push(signal.emg[start : start + _BLOCK])
        )
