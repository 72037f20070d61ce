"""The benchmarks of accuracy, and the making of their folders."""

import argparse
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from myoloop_edge.commands import options
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.files import check_output
from myoloop_host.adaptation.adapt import DEFAULT_METHOD
from myoloop_host.bench import rebuild
from myoloop_host.bench.accuracy import ablation, comparison, summary
from myoloop_host.bench.accuracy.conditions import CONDITIONS
from myoloop_host.bench.accuracy.contenders import DELAYED, NAMES, Contender
from myoloop_host.bench.accuracy.episodes import PROTOCOLS, Protocol
from myoloop_host.bench.accuracy.jobs import Job, measure
from myoloop_host.bench.accuracy.people import find_subjects
from myoloop_host.commands import host_options
from myoloop_host.training.budget import TrainingBudget
from myoloop_host.training.train import check_seed
from myoloop_host.util.cluster import check_scheduler


def add_to(benchmarks: Any) -> None:
    _configure_accuracy(options.add_action(benchmarks, _accuracy))
    host_options.add_subjects(options.add_action(benchmarks, _ablation))
    rebuilding = options.add_action(benchmarks, _rebuild)
    origins = "; ".join(f"{name}: {origin}" for name, (origin, _) in rebuild.SOURCES.items())
    rebuilding.add_argument("set", choices=rebuild.SOURCES, metavar="SET", help=origins)
    rebuilding.add_argument(
        "clone", type=Path, metavar="CLONE", help="a copy of the set's repository"
    )
    options.add_output(rebuilding, "DIR", "the folder of sets", type=Path)


def add_long_run(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--length", type=_share, default=1.0, metavar="SHARE", help="of every training; default: 1")
    add("--width", type=_share, default=1.0, metavar="SHARE", help="of the teachers; default: 1")
    host_options.add_seed(parser)
    add("--resume", type=Path, metavar="DIR", help="keep results here, and skip those it has")
    host_options.add_cluster(parser)


def checked_budget(args: argparse.Namespace) -> TrainingBudget:
    """The budget that the options of `add_long_run` give, once the others are known to be sound."""
    check_seed(args.seed)
    if args.cluster:
        check_scheduler(args.cluster, args.insecure)
    return TrainingBudget(length=args.length, width=args.width)


def _configure_accuracy(parser: argparse.ArgumentParser) -> None:
    host_options.add_subjects(parser)
    add = parser.add_argument
    add(
        "--method",
        nargs="+",
        default=[DEFAULT_METHOD],
        metavar="NAME",
        help=f"{', '.join(NAMES)}; default: {DEFAULT_METHOD}",
    )
    host_options.add_model(parser)
    host_options.add_notch(parser)
    add("--protocol", choices=PROTOCOLS, default="wearings", help=_listed(PROTOCOLS))
    add(
        "--conditions",
        nargs="+",
        choices=CONDITIONS,
        default=["full"],
        metavar="NAME",
        help=_listed({name: value.about for name, value in CONDITIONS.items()}),
    )
    add("--wearings", type=options.count, metavar="N", help="only the first N tasks of a person")
    add(
        "--sources",
        type=options.count,
        default=Protocol.sources,
        metavar="N",
        help=f"train on at most N other people or wearings; default: {Protocol.sources}",
    )
    scores = {name: about for name, (_, about) in comparison.SCORES.items()}
    add("--score", choices=scores, default="int8", help=f"what is compared. {_listed(scores)}")
    add("--csv", metavar="FILE", help="also write a row for each task and method")
    options.add_report(parser)
    add_long_run(parser)


def _accuracy(args: argparse.Namespace) -> Iterable[str]:
    """Compare methods on a folder of recordings.

    A method is METHOD[+METHOD][@FEATURES]. Those of `adapt`, `retrain` and `transfer` keep their
    names. `none` does nothing, `relabelled` trains anew on the wearing's labels, and `delayed`
    fine-tunes on the wearing before. FEATURES may be a baseline with LDA: td-lda, ninapro-lda,
    sampen-lda, lsf9-lda, tdpsd-lda or tsd-lda. The first method is the control of the statistical
    tests.

    examples:
      myoloop bench accuracy --conditions full partial
      myoloop bench accuracy --features tsd --method none dann scadann relabelled --report a.html
      myoloop bench accuracy --protocol people --method none vote emgsense --resume kept
    """
    jobs = _jobs(args)
    for path in filter(None, (args.csv, args.report)):
        check_output(path)
    tasks = measure(jobs, args.jobs, args.cluster, args.resume)
    if args.csv:
        summary.write_csv(args.csv, tasks)
    if args.report:
        keys = ("features", "network", "notch", "length", "width", "seed")
        chosen = (f"{key} {value}" for key in keys if (value := getattr(args, key)) is not None)
        note = f"Protocol: {PROTOCOLS[args.protocol]}. Settings: {', '.join(chosen)}."
        comparison.write_comparison(args.report, tasks, args.score, [note])
    sequential = args.protocol == "sequential"
    if len(set(args.method)) == 1 and not sequential and args.score == "int8":
        return summary.summarise(tasks)
    return comparison.as_lines(tasks, args.score, sequential)


def _ablation(args: argparse.Namespace) -> Iterable[str]:
    """The default recalibration, less one part at a time.

    example:
      myoloop bench ablation --sets shift
    """
    return ablation.ablate(find_subjects(args.data, args.sets, args.subjects), args.jobs)


def _rebuild(args: argparse.Namespace) -> Iterable[str]:
    """Make a set for `bench accuracy` from a clone of its repository.

    example:
      myoloop bench rebuild shift CIILData -o data
    """
    return [f"Wrote {folder}" for folder in rebuild.rebuild(args.set, args.clone, args.output)]


def _jobs(args: argparse.Namespace) -> list[Job]:
    budget = checked_budget(args)
    contenders = {
        text: Contender.parse(text, args.features, args.network, args.seed, budget, args.notch)
        for text in args.method
    }
    if args.protocol != "sequential" and any(
        DELAYED in contender.steps for contender in contenders.values()
    ):
        raise InputError(f"{DELAYED} needs --protocol sequential")
    if args.score == "float" and set(args.conditions) != {"full"}:
        raise InputError("--score float is measured only in the full condition")
    everyone = find_subjects(
        args.data.resolve(), args.sets, None, 1 if args.protocol == "people" else 2
    )
    protocol = Protocol(args.protocol, args.subjects, args.wearings, args.sources)
    jobs = [
        Job(episode, name, text, contender)
        for name in dict.fromkeys(args.conditions)
        for episode in protocol.episodes(everyone, CONDITIONS[name].chained)
        for text, contender in contenders.items()
    ]
    # A person's jobs share their trained models if they follow each other.
    order = {(person.set_name, person.name): index for index, person in enumerate(everyone)}
    return sorted(jobs, key=lambda job: order[job.episode.set_name, job.episode.subject])


def _listed(choices: dict[str, str]) -> str:
    described = "; ".join(f"{name}: {about}" for name, about in choices.items())
    return f"{described}; default: {next(iter(choices))}"


def _share(text: str) -> float:
    if not 0 < (value := float(text)) <= 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not above 0 and at most 1")
    return value
