"""The options of every command that takes a recording or a source, and the loading they steer."""

import argparse
from collections.abc import Iterator
from contextlib import contextmanager

from myoloop_edge.commands import options
from myoloop_edge.data.overrides import Overrides, split_names
from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.formats import read_recording, read_signal
from myoloop_edge.util.files import PathLike
from myoloop_edge.util.log import logging_to, printable, to_stderr


def configure(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(closing_notes=[])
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
    add("--unmarked", metavar="LABELS", help="labels that mean no gesture was marked, such as 0")
    add("--encoding", metavar="NAME", help="of text that is not Unicode, such as cp1251")
    add(
        "--variable",
        "--stream",
        "--sheet",
        metavar="NAME",
        help="where the EMG is in a MATLAB, HDF5, XDF or .xlsx file",
    )
    add("--channels", type=int, metavar="N", help="the file is raw binary, with N channels")
    add("--dtype", metavar="TYPE", help="of raw binary: int16 (the default), float32, int24be...")
    add("--samples-per-row", type=int, default=1, metavar="N", help="unfold rows of N samples")
    add("--rows-per-sample", type=int, default=1, metavar="N", help="keep one row of N repeats")


def overrides(args: argparse.Namespace) -> Overrides:
    gestures = split_names(args.gestures or "")
    label = "none" if (args.label_column or "").lower() == "none" else args.label_column
    return Overrides(
        rate_hz=args.rate,
        columns=args.columns,
        label_column=label,
        gestures=gestures,
        unit=args.unit,
        layout=args.layout,
        envelope=args.envelope,
        encoding=args.encoding,
        unmarked=split_names(args.unmarked or ""),
        variable=args.variable,
        channels=args.channels,
        dtype=args.dtype,
        samples_per_row=args.samples_per_row,
        rows_per_sample=args.rows_per_sample,
    )


def recording(path: PathLike, args: argparse.Namespace) -> Recording:
    with _notes(path, args):
        return read_recording(path, overrides(args))


def recording_and_notes(path: PathLike, args: argparse.Namespace) -> tuple[Recording, list[str]]:
    """For a command that is about the reading itself, and shows all notes in their order."""
    lines: list[str] = []
    with logging_to(lines.append):
        found = read_recording(path, overrides(args))
    for line in lines:
        to_stderr(line)
    return found, lines


def signal(path: PathLike, args: argparse.Namespace) -> Signal:
    with _notes(path, args):
        return read_signal(path, overrides(args))


@contextmanager
def _notes(path: PathLike, args: argparse.Namespace) -> Iterator[None]:
    """Warn once the reading succeeds, and say what was read once the command has.

    So an error stands alone.
    """
    lines: list[str] = []
    with logging_to(lines.append):
        yield
    for line in lines:
        if line.startswith("warning: "):
            to_stderr(line)
        else:
            args.closing_notes.append(printable(f"{path}: {line}"))
