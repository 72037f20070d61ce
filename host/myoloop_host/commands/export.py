"""Quantise a model to int8, and write a bundle, C sources for your own firmware, or both. Exits 1,
and writes nothing, if quantisation breaks the model or a runtime disagrees with it.

examples:
  myoloop export friday.model -o hand.bundle
  myoloop export hand.bundle --c hand-c
"""

import argparse
from dataclasses import replace

from myoloop_edge.commands import options
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.archive import stored_kind
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_output
from myoloop_edge.util.optional import import_optional
from myoloop_export.tflite import write_tflite
from myoloop_host.model.exporting import checked_bundle
from myoloop_host.model.model import Model


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", metavar="MODEL", help="for --c alone, also a bundle")
    parser.add_argument("-o", "--output", metavar="BUNDLE", help="the bundle to write")
    parser.add_argument(
        "--c", metavar="DIR", help="a new folder, or an earlier export whose model is replaced"
    )
    parser.add_argument("--gate", type=float, metavar="X", help=options.GATE)
    options.add_no_track(parser)


def run(args: argparse.Namespace) -> None:
    if args.output is None and not args.c:
        raise InputError("say what to write: -o/--output BUNDLE, --c DIR, or both")
    if args.output is not None:
        check_output(args.output, [args.model])
    if args.c:
        c_export = import_optional("c_export")
        c_export.check_folder(args.c)
    if args.output is None and stored_kind(args.model) == "bundle":
        bundle = Bundle.load(args.model)
        # An earlier release's .tflite gives other gestures on older TFLite Micro.
        bundle = replace(bundle, tflite=write_tflite(bundle.graph))
    else:
        bundle = checked_bundle(Model.load(args.model))
    bundle = (bundle if args.track else bundle.frozen()).with_gate(args.gate)
    if args.c:
        c_export.write_c(bundle, args.c)
        print(f"Wrote {args.c}: start with its README.md")
    if args.output:
        bundle.save(args.output)
        loss = bundle.about["quantisation"]
        print(
            f"Wrote {args.output}: int8 picks the float model's gesture in "
            f"{loss['same_top_gesture']:.1%} of {loss['windows']:,} windows; "
            f"checked on {', '.join(bundle.about['logit_difference'])}"
        )
