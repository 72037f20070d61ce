"""The benchmark of three papers against their own baselines."""

import argparse
from collections.abc import Iterable
from typing import Any

from myoloop_edge.commands import options
from myoloop_host.bench.accuracy.people import find_subjects
from myoloop_host.bench.accuracy.resuming import run_resumably
from myoloop_host.bench.papers import gains
from myoloop_host.bench.papers.contests import CONTESTS, Score
from myoloop_host.bench.papers.trials import AS_WORN, TURNED, Plan
from myoloop_host.commands.bench_accuracy import add_long_run, checked_budget
from myoloop_host.commands.host_options import add_subjects


def add_to(benchmarks: Any) -> None:
    parser = options.add_action(benchmarks, _papers)
    add = parser.add_argument
    add("--paper", nargs="+", choices=CONTESTS, default=list(CONTESTS), help="default: all")
    add_subjects(parser, default_sets="those that suit the paper")
    add(
        "--placement",
        nargs="+",
        choices=(AS_WORN, TURNED),
        default=[AS_WORN, TURNED],
        help=f"{TURNED}: each band's turn is first found without labels and undone; default: both",
    )
    most = ", ".join(f"{one.sources} for {name}" for name, one in CONTESTS.items())
    add("--sources", type=options.count, metavar="N", help=f"train on fewer than {most}")
    add_long_run(parser)


def _papers(args: argparse.Namespace) -> Iterable[str]:
    """Test TADANN, multi-stream AdaBN and EMGSense where their assumptions hold.

    tadann meets fine-tuning with one repetition at each of many wearings, always as worn.
    multi-stream meets plain AdaBN with many source wearings. emgsense meets its own network and
    DANN on the first wearings of different people. Each person takes minutes, so give --resume,
    and raise --subjects as time allows.

    examples:
      myoloop bench papers --resume kept
      myoloop bench papers --paper tadann --sets turns --subjects 2 --resume kept
    """
    placements = list(dict.fromkeys(args.placement))
    plan = Plan(placements, args.subjects, args.sources, args.seed, checked_budget(args))
    trials = [
        trial
        for paper in dict.fromkeys(args.paper)
        for name in dict.fromkeys(args.sets or CONTESTS[paper].sets)
        for trial in plan.trials(paper, find_subjects(args.data, [name], None, wearings=1))
    ]
    results = run_resumably(trials, Score, args.jobs, args.cluster, args.resume)
    return gains.as_lines(trials, results)
