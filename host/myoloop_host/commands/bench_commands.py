"""The benchmark of whether only commands become commands."""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from myoloop_edge.commands import options
from myoloop_host.bench import daily
from myoloop_host.bench.accuracy.people import find_subjects
from myoloop_host.bench.accuracy.workers import run_jobs
from myoloop_host.commands import host_options


def add_to(benchmarks: Any) -> None:
    parser = options.add_action(benchmarks, _commands)
    parser.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        default=host_options.recordings_folder(),
        help="holds SET/SUBJECT/*.npz; default: $MYOLOOP_DATA/data",
    )
    parser.add_argument(
        "--tables", nargs="+", choices=_TABLES, default=list(_TABLES), help="default: all"
    )
    parser.add_argument(
        "--subjects", type=options.count, metavar="N", help="only the first N people of each set"
    )
    host_options.add_jobs(parser)


def _commands(args: argparse.Namespace) -> Iterator[str]:
    """Hits and false commands of exported bundles, on real recordings.

    example:
      myoloop bench commands --tables daily
    """
    for index, name in enumerate(args.tables):
        if index:
            yield ""
        yield from _TABLES[name](args)


def _daily(args: argparse.Namespace) -> Iterator[str]:
    people = find_subjects(args.data, ["daily"], args.subjects)
    folders = [args.data / person.set_name / person.name for person in people]
    return daily.daily_tables(list(run_jobs(daily.score_person, folders, args.jobs)))


_TABLES = {"daily": _daily}
