"""Quantise a model to int8 and write a bundle. Exits 1, and writes nothing, if quantisation
breaks the model or a runtime disagrees with it.

example:
  myoloop export friday.model -o hand.bundle
"""

import argparse

from myoloop_edge.files import check_output
from myoloop_host.commands import options
from myoloop_host.exporting import make_bundle
from myoloop_host.model import Model


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL")
    options.add_output(parser, "bundle")


def run(args: argparse.Namespace) -> None:
    check_output(args.output, [args.model])
    bundle = make_bundle(Model.load(args.model))
    bundle.save(args.output)
    loss = bundle.about["quantisation"]
    print(
        f"Wrote {args.output}: int8 picks the float model's gesture in "
        f"{loss['same_top_gesture']:.1%} of {loss['windows']:,} windows; "
        f"checked on {', '.join(bundle.about['logit_difference'])}"
    )
