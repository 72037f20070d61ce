"""Options that mean the same in several of the host's commands."""

import argparse
import os
from pathlib import Path

from myoloop_edge.commands.options import count
from myoloop_edge.dsp.features import FEATURE_SETS
from myoloop_host.adaptation.adapt import DEFAULT_METHOD, METHODS
from myoloop_host.model.architectures import (
    ARCHITECTURES,
    DEFAULT_ARCHITECTURES,
    DEFAULT_FEATURES,
    ENVELOPE_FEATURES,
)


def add_model(parser: argparse.ArgumentParser) -> None:
    features = f"default: {DEFAULT_FEATURES}, or {ENVELOPE_FEATURES} for an envelope"
    parser.add_argument("--features", choices=FEATURE_SETS, help=features)
    defaults = ", ".join(f"{name} for {key}" for key, name in DEFAULT_ARCHITECTURES.items())
    parser.add_argument("--network", choices=ARCHITECTURES, help=f"default: {defaults}")


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help=f"default: {DEFAULT_METHOD}")


def add_notch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--notch",
        type=int,
        choices=(0, 50, 60),
        help="remove mains hum of only this Hz, or with 0 none; default: both",
    )


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seed", type=int, default=0, metavar="N", help="of all that is random; default: 0"
    )


def add_server_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", required=True, type=Path, metavar="DIR", help="the server's data folder"
    )


def add_port(parser: argparse.ArgumentParser, default: int) -> None:
    parser.add_argument(
        "--port",
        type=port,
        default=default,
        metavar="N",
        help="to listen on, or 0 for any; default: %(default)s",
    )


def add_insecure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--insecure", action="store_true", help="allow traffic without TLS beyond this machine"
    )


def add_jobs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--jobs",
        type=count,
        default=os.cpu_count() or 1,
        metavar="N",
        help="how many run at once; default: one for each core",
    )


def add_cluster(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cluster", metavar="ADDRESS", help="run the jobs on this Dask scheduler")
    add_insecure(parser)


def add_subjects(parser: argparse.ArgumentParser, default_sets: str | None = "all") -> None:
    """Whose recordings a benchmark uses. With `default_sets` None, its sets are fixed."""
    add = parser.add_argument
    add(
        "--data",
        type=Path,
        metavar="DIR",
        default=recordings_folder(),
        help="holds SET/SUBJECT/NN-fit.npz and NN-test.npz; default: $MYOLOOP_DATA/data",
    )
    if default_sets:
        add("--sets", nargs="+", metavar="SET", help=f"default: {default_sets}")
    add("--subjects", type=count, metavar="N", help="only the first N people of each set")
    add_jobs(parser)


def recordings_folder() -> Path:
    """Where the benchmarks look for real recordings, unless they are told."""
    return Path(os.environ.get("MYOLOOP_DATA", "../shared"), "data")


def port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 (any free one) to 65535")
    return int(text)
