"""Quantise a model to int8, and write a bundle, C sources for your own firmware, or an Arduino
library. Exits 1, and writes nothing, if quantisation breaks the model or a runtime disagrees.

examples:
  myoloop export friday.model -o hand.bundle
  myoloop export hand.bundle --c hand-c
  myoloop export hand.bundle --arduino Myoloop
"""

import argparse
import os
from dataclasses import replace
from itertools import permutations
from pathlib import Path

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
    parser.add_argument("model", metavar="MODEL", help="without -o, also a bundle")
    parser.add_argument("-o", "--output", metavar="BUNDLE", help="the bundle to write")
    parser.add_argument(
        "--c", metavar="DIR", help="a new folder, or an earlier export whose model is replaced"
    )
    parser.add_argument(
        "--arduino", metavar="DIR", help="the same, as a library for the Arduino IDE and PlatformIO"
    )
    parser.add_argument("--gate", type=float, metavar="X", help=options.GATE)
    options.add_no_track(parser)


def run(args: argparse.Namespace) -> None:
    if args.output is None and not args.c and not args.arduino:
        raise InputError("say what to write: -o/--output BUNDLE, --c DIR or --arduino DIR")
    if args.output is not None:
        check_output(args.output, [args.model])
    if args.c:
        c_export = import_optional("c_export")
        c_export.check_folder(args.c)
    if args.arduino:
        arduino_export = import_optional("arduino_export")
        arduino_export.check_folder(args.arduino)
    _check_apart(args)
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
    if args.arduino:
        arduino_export.write_arduino(bundle, args.arduino)
        print(f"Wrote {args.arduino}: start with its README.md")
    if args.output:
        bundle.save(args.output)
        loss = bundle.about["quantisation"]
        print(
            f"Wrote {args.output}: int8 picks the float model's gesture in "
            f"{loss['same_top_gesture']:.1%} of {loss['windows']:,} windows; "
            f"checked on {', '.join(bundle.about['logit_difference'])}"
        )


def _check_apart(args: argparse.Namespace) -> None:
    """Writing one output must not spoil another's place. A bundle may go inside a folder."""
    folders = [Path(name).resolve() for name in (args.c, args.arduino) if name]
    if any(inner.is_relative_to(outer) for inner, outer in permutations(folders, 2)):
        raise InputError("--c and --arduino need separate folders, neither inside the other")
    if args.output and Path(os.path.realpath(args.output)) in folders:
        raise InputError(f"{args.output} cannot be both the bundle and a folder")
