"""Options that mean the same in several commands."""

import argparse
import math
from collections.abc import Callable
from inspect import cleandoc
from typing import Any

GATE = "the gate's strictness: over 1 for fewer false commands, under 1 for fewer misses, 0 for off"
RECORDING = "a file or folder in any layout that `myoloop convert` reads"


def add_action(
    actions: Any, work: Callable[[argparse.Namespace], object]
) -> argparse.ArgumentParser:
    """A command within a command, named by its function and described by that one's docstring."""
    name, description = work.__name__.lstrip("_").replace("_", "-"), cleandoc(work.__doc__ or "")
    parser: argparse.ArgumentParser = actions.add_parser(
        name, help=description.partition("\n")[0], description=description
    )
    parser.set_defaults(action=work)
    return parser


def add_bundle(parser: argparse.ArgumentParser, **more: Any) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="from `myoloop export`", **more)


def add_output(parser: argparse.ArgumentParser, metavar: str, what: str, **more: Any) -> None:
    parser.add_argument(
        "-o", "--output", required=True, metavar=metavar, help=f"{what} to write", **more
    )


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")


def add_report(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--report", metavar="FILE.html", help="also write a self-contained page")


def add_seconds(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seconds", type=positive, metavar="S", help="stop after this many seconds of signal"
    )


def add_hours(parser: argparse.ArgumentParser, default: float) -> None:
    parser.add_argument(
        "--hours",
        type=positive,
        default=default,
        metavar="H",
        help="of signal; default: %(default)s",
    )


def positive(text: str) -> float:
    try:
        if 0 < float(text) < math.inf:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a positive number")


def count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def add_no_track(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--no-track",
        dest="track",
        action="store_false",
        help="freeze the bundle: do not find or follow how the band sits",
    )
