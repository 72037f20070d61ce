"""The benchmarks of syncing. They start real processes on loopback, and need Linux."""

import argparse
import sys
from pathlib import Path
from typing import Any

from myoloop_edge.commands.reading import positive
from myoloop_edge.errors import InputError
from myoloop_edge.simulator import Wearing
from myoloop_host.commands import options
from myoloop_host.training import check_seed, train


def add_to(benchmarks: Any, data: Path) -> None:
    one = benchmarks.add_parser("sync", help="a running edge uploads, is updated and gets better")
    one.set_defaults(benchmark=_run, measure=_sync)
    one.add_argument(
        "folders",
        nargs="*",
        type=Path,
        metavar="SUBJECT_DIR",
        default=sorted(data.glob("shift/*/")),
        help="default: all in $MYOLOOP_DATA/data/shift",
    )
    one.add_argument(
        "--speed", type=positive, default=1.0, metavar="N", help="times real time; default: 1"
    )

    one = benchmarks.add_parser("faults", help="syncing through kills, cuts and full disks")
    one.set_defaults(benchmark=_run, measure=_faults)
    one.add_argument("--count", type=options.count, default=200, metavar="N", help="default: 200")
    options.add_seed(one)

    one = benchmarks.add_parser("fleet", help="the server's costs when many devices upload at once")
    one.set_defaults(benchmark=_run, measure=_fleet)
    one.add_argument("--devices", type=options.count, default=200, metavar="N", help="default: 200")


def _run(args: argparse.Namespace) -> None:
    if sys.platform != "linux":
        raise InputError("this benchmark needs Linux")
    print("\n".join(args.measure(args)))


# The server's libraries are slow to import, and the other benchmarks have no use for them.


def _sync(args: argparse.Namespace) -> object:
    from myoloop_host.bench.syncing import report

    if not args.folders:
        raise InputError("there is no subject; name one, or set MYOLOOP_DATA")
    return report(args.folders, args.speed)


def _faults(args: argparse.Namespace) -> object:
    from myoloop_host.bench.faults import withstand

    check_seed(args.seed)
    return withstand(train([Wearing().record()]), args.count, args.seed)


def _fleet(args: argparse.Namespace) -> object:
    from myoloop_host.bench.load import upload_together

    return upload_together(args.devices)
