"""The options of every command that takes a recording or a source, and the loading they steer."""

import argparse
import math

from myoloop_edge.files import PathLike
from myoloop_edge.hints import Hints
from myoloop_edge.recording import Recording, Signal


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what a file or source may not say itself").add_argument
    add("--rate", type=positive, metavar="HZ", help="samples a second")
    add("--columns", metavar="LIST", help="the EMG columns, from 1 or by name: 2-5,8,biceps")
    add("--label-column", metavar="COLUMN", help="the labels' column, from 1 or by name, or none")
    add("--gestures", metavar="NAMES", help="the names of gestures 0, 1, ...: rest,fist,open")
    add("--unit", choices=("V", "mV", "uV"), help="what the numbers are in")
    add("--layout", metavar="LAYOUT", help="ring, grid:ROWSxCOLUMNS or none")
    add("--envelope", action="store_true", help="the signal is rectified and smoothed, not raw")


def hints(args: argparse.Namespace) -> Hints:
    gestures = tuple(name.strip() for name in args.gestures.split(",")) if args.gestures else ()
    return Hints(
        args.rate, args.columns, args.label_column, gestures, args.unit, args.layout, args.envelope
    )


def recording(path: PathLike, args: argparse.Namespace) -> Recording:
    return Recording.load(path)


def signal(path: PathLike, args: argparse.Namespace) -> Signal:
    return Signal.load(path)


def positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")
