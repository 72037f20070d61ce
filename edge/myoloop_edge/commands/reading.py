"""The options of every command that takes a recording or a source, and the loading they steer."""

import argparse
import logging
from collections.abc import Iterator
from contextlib import contextmanager

from myoloop_edge.commands import options
from myoloop_edge.data.overrides import Overrides, split_names
from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.formats import read_recording, read_signal
from myoloop_edge.util.files import PathLike
from myoloop_edge.util.log import logging_to, to_stderr


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("what a file or source may not say itself").add_argument
    add("--rate", type=options.positive, metavar="HZ", help="samples a second")
    add("--columns", metavar="LIST", help="the EMG columns, from 1 or by name: 2-5,8,biceps")
    add("--label-column", metavar="COLUMN", help="the labels' column, from 1 or by name, or none")
    add(
        "--gestures",
        metavar="NAMES",
        help="the names of labels 0, 1, ..., or those to find in files' names: rest,fist,open",
    )
    add("--unit", choices=("V", "mV", "uV"), help="what the numbers are in")
    add("--layout", metavar="LAYOUT", help="ring, grid:ROWSxCOLUMNS or none")
    add("--envelope", action="store_true", help="the signal is rectified and smoothed, not raw")


def overrides(args: argparse.Namespace) -> Overrides:
    gestures = split_names(args.gestures or "")
    label = "none" if (args.label_column or "").lower() == "none" else args.label_column
    return Overrides(
        args.rate, args.columns, label, gestures, args.unit, args.layout, args.envelope
    )


def recording(path: PathLike, args: argparse.Namespace, level: int = logging.WARNING) -> Recording:
    with _notes(level):
        return read_recording(path, overrides(args))


def signal(path: PathLike, args: argparse.Namespace) -> Signal:
    with _notes(logging.WARNING):
        return read_signal(path, overrides(args))


@contextmanager
def _notes(level: int) -> Iterator[None]:
    """Show notes only if the reading succeeds, so that an error stands alone."""
    lines: list[str] = []
    with logging_to(lines.append, level):
        yield
    for line in lines:
        to_stderr(line)
