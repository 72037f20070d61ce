"""The benchmarks of syncing. They start real processes on loopback, and need Linux.

Each imports its module late: the server's libraries are slow to load, and only these need them.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import fmean
from typing import Any

from myoloop_edge.commands import options
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.util.errors import InputError
from myoloop_host.bench.scoring import scores_by_set
from myoloop_host.bench.tables import by_halves, markdown_table
from myoloop_host.commands import host_options
from myoloop_host.training.train import check_seed, train


def add_to(benchmarks: Any) -> None:
    one = options.add_action(benchmarks, _sync)
    one.add_argument(
        "folders",
        nargs="*",
        type=Path,
        metavar="SUBJECT_DIR",
        default=sorted(host_options.recordings_folder().glob("shift/*/")),
        help="default: all in $MYOLOOP_DATA/data/shift",
    )
    one.add_argument(
        "--speed",
        type=options.positive,
        default=1.0,
        metavar="N",
        help="times real time; default: 1",
    )

    one = options.add_action(benchmarks, _faults)
    one.add_argument("--count", type=options.count, default=200, metavar="N", help="default: 200")
    host_options.add_seed(one)

    one = options.add_action(benchmarks, _fleet)
    one.add_argument("--devices", type=options.count, default=200, metavar="N", help="default: 200")
    one.add_argument(
        "--against",
        type=Path,
        metavar="DIR",
        help="a checkout of another release, whose server is measured in the same run",
    )

    one = options.add_action(benchmarks, _week)
    host_options.add_subjects(one, "month, turns and clinic")


def _sync(args: argparse.Namespace) -> Iterator[str]:
    """A running edge uploads, is updated and gets better.

    example:
      myoloop bench sync data/shift/s00 --speed 10
    """
    _check_linux()
    from myoloop_host.bench.sync.syncing import report

    if not args.folders:
        raise InputError("there is no subject; name one, or set MYOLOOP_DATA")
    return report(args.folders, args.speed)


def _faults(args: argparse.Namespace) -> Iterator[str]:
    """Syncing through kills, cuts and full disks.

    example:
      myoloop bench faults --count 20
    """
    _check_linux()
    from myoloop_host.bench.sync.faults import withstand

    check_seed(args.seed)
    return withstand(train([Wearing().record()]), args.count, args.seed)


def _fleet(args: argparse.Namespace) -> Iterator[str]:
    """The server's costs when many devices upload at once.

    example:
      myoloop bench fleet --devices 20
    """
    _check_linux()
    from myoloop_host.bench.sync.load import upload_together

    return upload_together(args.devices, args.against)


def _week(args: argparse.Namespace) -> Iterator[str]:
    """A wearer's week with sync and without: offline, a dead electrode, a calibration, a restore.

    example:
      myoloop bench week --sets month --subjects 1
    """
    _check_linux()
    from myoloop_host.bench.sync import week

    scores = scores_by_set(
        week.score_week, args.data, args.sets or week.SETS, args.subjects, args.jobs
    )
    ways: dict[str, tuple[Any, int]] = dict.fromkeys(week.COUNTS, (sum, 0)) | dict.fromkeys(
        week.WORST, (min, 1)
    )
    yield "In percent, or counts of wearings: all people (the tuning half, the held-out half)\n"
    yield from markdown_table(
        {
            name: {
                row: by_halves([one[row] for one in people], digits, combine)
                for row in people[0]
                for combine, digits in [ways.get(row, (fmean, 1))]
            }
            for name, people in scores.items()
        }
    )


def _check_linux() -> None:
    if sys.platform != "linux":
        raise InputError("this benchmark needs Linux")
