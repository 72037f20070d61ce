"""Options that mean the same in several commands."""

import argparse
from pathlib import Path

from myoloop_edge.features import FEATURE_SETS
from myoloop_host.adaptation import DEFAULT_METHOD, METHODS
from myoloop_host.architectures import ARCHITECTURES, DEFAULT_ARCHITECTURES, DEFAULT_FEATURES


def add_model(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--features", choices=FEATURE_SETS, help=f"default: {DEFAULT_FEATURES}")
    defaults = ", ".join(f"{name} for {key}" for key, name in DEFAULT_ARCHITECTURES.items())
    parser.add_argument("--network", choices=ARCHITECTURES, help=f"default: {defaults}")


def add_method(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--method", choices=METHODS, help=f"default: {DEFAULT_METHOD}")


def add_notch(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--notch", type=int, choices=(50, 60), help="remove mains hum of this Hz")


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def add_output(parser: argparse.ArgumentParser, kind: str) -> None:
    parser.add_argument(
        "-o", "--output", required=True, metavar=kind.upper(), help=f"the {kind} to write"
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON")


def add_server_data(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data", required=True, type=Path, metavar="DIR", help="the server's data folder"
    )


def add_insecure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--insecure", action="store_true", help="allow traffic without TLS beyond this machine"
    )


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)
