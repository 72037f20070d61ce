"""The benchmarks of time and memory."""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from myoloop_edge.commands import options, reading
from myoloop_host.bench import converting, resources, speed, stalling, studio
from myoloop_host.commands import host_options


def add_to(benchmarks: Any) -> None:
    one = options.add_action(benchmarks, _speed)
    _add_recording(one)
    one.add_argument(
        "--libemg-python",
        type=Path,
        metavar="PYTHON",
        default=Path(f"{sys.prefix}-libemg", "bin/python"),
        help="of an environment that has LibEMG; default: the one that `make bench-speed` makes",
    )

    one = options.add_action(benchmarks, _training)
    _add_recording(one)
    host_options.add_model(one)

    one = options.add_action(benchmarks, _adapting)
    one.add_argument(
        "subject",
        nargs="?",
        type=Path,
        metavar="SUBJECT_DIR",
        default=host_options.recordings_folder() / "redon/s00",
        help="default: $MYOLOOP_DATA/data/redon/s00",
    )
    options.add_hours(one, 8)

    options.add_action(benchmarks, _convert).add_argument(
        "--megabytes", type=options.count, default=1000, metavar="N", help="of text; default: 1000"
    )

    one = options.add_action(benchmarks, _stall)
    options.add_bundle(one, type=Path)
    one.add_argument("recording", metavar="REC", help=options.RECORDING)
    one.add_argument("--stalls", type=options.count, default=30, metavar="N", help="default: 30")
    reading.configure(one)

    one = options.add_action(benchmarks, _studio)
    add = one.add_argument
    add("--seconds", type=options.positive, default=60, metavar="S", help="of delays; default: 60")
    options.add_hours(one, 1)
    add(
        "--times",
        type=options.positive,
        default=30,
        metavar="N",
        help="feed those hours at N times real time; default: 30",
    )


def _speed(args: argparse.Namespace) -> Iterator[str]:
    """The cost of a hop, here and on a Cortex-M4.

    example:
      myoloop bench speed monday.npz
    """
    return speed.speed_report(reading.recording(args.recording, args), args.libemg_python)


def _training(args: argparse.Namespace) -> Iterator[str]:
    """Time and memory of `myoloop train`.

    example:
      myoloop bench training monday.npz --features tsd
    """
    chosen = [
        f"--{key}={value}" for key in ("features", "network") if (value := getattr(args, key))
    ]
    return resources.training_costs(reading.recording(args.recording, args), chosen)


def _adapting(args: argparse.Namespace) -> Iterator[str]:
    """Time and memory of `myoloop adapt`.

    example:
      myoloop bench adapting data/redon/s00 --hours 1
    """
    return resources.adapting_costs(args.subject, args.hours)


def _convert(args: argparse.Namespace) -> Iterator[str]:
    """Time and memory of `myoloop convert` on text.

    example:
      myoloop bench convert --megabytes 100
    """
    return converting.conversion_costs(args.megabytes)


def _stall(args: argparse.Namespace) -> Iterator[str]:
    """How soon the output follows a signal that stops.

    example:
      myoloop bench stall hand.bundle monday.npz
    """
    return stalling.stall_delays(args.bundle, reading.signal(args.recording, args), args.stalls)


def _studio(args: argparse.Namespace) -> Iterator[str]:
    """How soon the studio shows a decision, and its memory. It needs playwright and Chromium.

    example:
      myoloop bench studio --hours 0.5
    """
    return studio.studio_costs(args.seconds, args.hours, args.times)


def _add_recording(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "recording",
        nargs="?",
        type=Path,
        metavar="REC",
        default=host_options.recordings_folder() / "3dc/s01/01-fit.npz",
        help="labelled; default: $MYOLOOP_DATA/data/3dc/s01/01-fit.npz",
    )
    reading.configure(parser)
