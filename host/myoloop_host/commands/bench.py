"""Run a benchmark and print a table. Each has a --help of its own.

examples:
  myoloop bench accuracy --conditions full partial
  myoloop bench speed monday.npz
"""

import argparse

from myoloop_host.commands import (
    bench_accuracy,
    bench_commands,
    bench_costs,
    bench_papers,
    bench_sync,
    bench_tracking,
)


def configure(parser: argparse.ArgumentParser) -> None:
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")
    for group in (
        bench_accuracy,
        bench_papers,
        bench_commands,
        bench_tracking,
        bench_costs,
        bench_sync,
    ):
        group.add_to(benchmarks)


def run(args: argparse.Namespace) -> None:
    for line in args.action(args):
        print(line, flush=True)
