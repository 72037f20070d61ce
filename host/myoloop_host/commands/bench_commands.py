"""The benchmark of whether only commands become commands."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from myoloop_edge.commands import options
from myoloop_host.bench import daily, dead_channel, unknown_movements
from myoloop_host.bench.scoring import scores_by_set
from myoloop_host.bench.tables import table_by_set
from myoloop_host.commands import host_options


def add_to(benchmarks: Any) -> None:
    parser = options.add_action(benchmarks, _commands)
    host_options.add_subjects(parser, default_sets=None)
    parser.add_argument(
        "--tables", nargs="+", choices=_TABLES, default=list(_TABLES), help="default: all"
    )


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
    scores = scores_by_set(daily.score_person, args.data, ["daily"], args.subjects, args.jobs)
    return daily.daily_tables(scores["daily"])


def _by_set(
    args: argparse.Namespace, sets: Sequence[str], score: Callable[[Path], dict[str, float]]
) -> dict[str, list[dict[str, float]]]:
    scores = scores_by_set(score, args.data, sets, args.subjects, args.jobs)
    return {name: scores[name] for name in sets}


def _unknown(args: argparse.Namespace) -> Iterator[str]:
    scores = _by_set(args, list(unknown_movements.TAUGHT), unknown_movements.score_unknown)
    return table_by_set("Unknown movements, in percent of windows", scores)


def _effort(args: argparse.Namespace) -> Iterator[str]:
    scores = _by_set(args, ["effort"], unknown_movements.score_effort)
    return table_by_set("Weak gestures", scores, digits=2)


def _dead(args: argparse.Namespace) -> Iterator[str]:
    scores = _by_set(args, dead_channel.SETS, dead_channel.score_dead_channels)
    return table_by_set("Dead channels, in percent of windows", scores)


_TABLES = {"unknown": _unknown, "effort": _effort, "daily": _daily, "dead": _dead}
