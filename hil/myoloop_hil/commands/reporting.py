"""What `hil` and `soak` share: the target, and the forms of their results."""

import argparse
from collections.abc import Iterable, Sequence
from importlib import import_module

from myoloop_edge.commands import options, reading
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.files import PathLike, atomic_write, check_output
from myoloop_hil.results import Result, as_json, as_junit, tally
from myoloop_hil.targets import TARGETS, TIMEOUT_S
from myoloop_hil.timeline import as_html


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--target", default="local", help=f"{TARGETS}; default: local")
    add(
        "--timeout",
        type=options.positive,
        default=TIMEOUT_S,
        metavar="S",
        help=f"for how long the target may be silent; default: {TIMEOUT_S:g}",
    )
    add("--junit", metavar="FILE", help="also write JUnit XML")
    options.add_json(parser)
    options.add_report(parser)
    reading.configure(parser)


def check_outputs(args: argparse.Namespace, inputs: Iterable[PathLike | None]) -> None:
    given = [given_path for given_path in inputs if given_path]
    for path in filter(None, (args.junit, args.report)):
        check_output(path, given)
    if args.report:
        import_module("jinja2")
        if args.report == args.junit:
            raise InputError("--junit and --report name the same file")


def report(args: argparse.Namespace, results: Sequence[Result]) -> None:
    """After each result's own lines. Raises CheckError for the first failure."""
    for path, form in ((args.junit, as_junit), (args.report, as_html)):
        if path:
            with atomic_write(path) as file:
                file.write(form(results))
    print(as_json(results) if args.json else tally(results))
    for result in results:
        for check in result.failures:
            raise CheckError(f"{result.name} on {result.target}: {check.name}: {check.detail}")
