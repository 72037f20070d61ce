"""The benchmarks of syncing. They start real processes on loopback, and need Linux.

Each imports its module late: the server's libraries are slow to load, and only these need them.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from myoloop_edge.commands import options
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.util.errors import InputError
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

    return upload_together(args.devices)


def _check_linux() -> None:
    if sys.platform != "linux":
        raise InputError("this benchmark needs Linux")
