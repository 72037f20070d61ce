"""Run a benchmark and print a table.

example:
  myoloop bench accuracy --conditions full partial
  myoloop bench accuracy --sets shift month --features tsd --method scadann
"""

import argparse
import os
import sys
from pathlib import Path

from myoloop_edge.commands import reading
from myoloop_host.bench import ablation, devices, rebuild, resources, speed
from myoloop_host.bench.protocol import find_subjects
from myoloop_host.commands import bench_accuracy, bench_sync, options


def configure(parser: argparse.ArgumentParser) -> None:
    benchmarks = parser.add_subparsers(required=True, metavar="BENCHMARK")

    one = benchmarks.add_parser("accuracy", help="compare methods before and after recalibration")
    one.set_defaults(benchmark=bench_accuracy.run)
    _add_subjects(one)
    bench_accuracy.configure(one)

    one = benchmarks.add_parser(
        "rebuild",
        help="make a set for `bench accuracy` from a clone of its repository",
        description="example:\n  myoloop bench rebuild shift CIILData -o data",
    )
    one.set_defaults(benchmark=_rebuild)
    origins = "; ".join(f"{name}: {origin}" for name, (origin, _) in rebuild.SOURCES.items())
    one.add_argument("set", choices=rebuild.SOURCES, metavar="SET", help=origins)
    one.add_argument("clone", type=Path, metavar="CLONE")
    one.add_argument("-o", "--output", required=True, type=Path, metavar="DIR", help="gets DIR/SET")

    one = benchmarks.add_parser("ablation", help="the default recalibration, less one part")
    one.set_defaults(benchmark=_ablation)
    _add_subjects(one)

    one = benchmarks.add_parser("adapting", help="time and memory of `myoloop adapt`")
    one.set_defaults(benchmark=_adapting)
    one.add_argument(
        "subject",
        nargs="?",
        type=Path,
        metavar="SUBJECT_DIR",
        default=_data() / "redon/s00",
        help="default: $MYOLOOP_DATA/data/redon/s00",
    )
    one.add_argument("--hours", type=reading.positive, default=8, metavar="H", help="default: 8")

    one = benchmarks.add_parser("training", help="time and memory of `myoloop train`")
    one.set_defaults(benchmark=_training)
    _add_recording(one)
    options.add_model(one)

    one = benchmarks.add_parser("speed", help="the cost of a hop, here and on a Cortex-M4")
    one.set_defaults(benchmark=_speed)
    _add_recording(one)
    one.add_argument(
        "--libemg-python",
        type=Path,
        metavar="PYTHON",
        default=Path(f"{sys.prefix}-libemg", "bin/python"),
        help="of an environment that has LibEMG; default: the one that `make bench-speed` makes",
    )

    bench_sync.add_to(benchmarks, _data())

    one = benchmarks.add_parser("convert", help="time and memory of `myoloop convert` on text")
    one.set_defaults(benchmark=_convert)
    one.add_argument(
        "--megabytes", type=options.count, default=1000, metavar="N", help="default: 1000"
    )

    one = benchmarks.add_parser("stall", help="how soon the output follows a signal that stops")
    one.set_defaults(benchmark=_stall)
    one.add_argument("bundle", type=Path, metavar="BUNDLE")
    one.add_argument("recording", metavar="REC")
    one.add_argument("--stalls", type=options.count, default=30, metavar="N", help="default: 30")
    reading.configure(one)


def run(args: argparse.Namespace) -> None:
    args.benchmark(args)


def _rebuild(args: argparse.Namespace) -> None:
    for folder in rebuild.rebuild(args.set, args.clone, args.output):
        print(f"Wrote {folder}")


def _ablation(args: argparse.Namespace) -> None:
    subjects = find_subjects(args.data, args.sets, args.subjects)
    print("\n".join(ablation.ablate(subjects, args.jobs or os.cpu_count() or 1)))


def _adapting(args: argparse.Namespace) -> None:
    print("\n".join(resources.adapting_costs(args.subject, args.hours)))


def _training(args: argparse.Namespace) -> None:
    chosen = [
        f"--{key}={value}" for key in ("features", "network") if (value := getattr(args, key))
    ]
    print("\n".join(resources.training_costs(reading.recording(args.recording, args), chosen)))


def _speed(args: argparse.Namespace) -> None:
    for line in speed.speed_report(reading.recording(args.recording, args), args.libemg_python):
        print(line, flush=True)


def _add_subjects(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--data",
        type=Path,
        metavar="DIR",
        default=_data(),
        help="holds SET/SUBJECT/NN-fit.npz and NN-test.npz; default: $MYOLOOP_DATA/data",
    )
    parser.add_argument("--sets", nargs="+", metavar="SET", help="default: all")
    parser.add_argument(
        "--subjects", type=options.count, metavar="N", help="only the first N of each set"
    )
    parser.add_argument(
        "--jobs", type=options.count, metavar="N", help="processes; default: one a core"
    )


def _add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        nargs="?",
        type=Path,
        metavar="REC",
        default=_data() / "3dc/s01/01-fit.npz",
        help="default: $MYOLOOP_DATA/data/3dc/s01/01-fit.npz",
    )
    reading.configure(parser)


def _convert(args: argparse.Namespace) -> None:
    print("\n".join(devices.conversion_costs(args.megabytes)))


def _stall(args: argparse.Namespace) -> None:
    signal = reading.signal(args.recording, args)
    print("\n".join(devices.stall_delays(args.bundle, signal, args.stalls)))


def _data() -> Path:
    return Path(os.environ.get("MYOLOOP_DATA", "../shared"), "data")
