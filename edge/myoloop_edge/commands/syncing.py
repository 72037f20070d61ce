"""The options of `run` that make it spool and sync."""

import argparse
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from myoloop_edge.commands import options
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.live.feed import Feed
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.optional import import_optional

if TYPE_CHECKING:
    from myoloop_edge.sync.device import Device

_EVERY_S, _SPOOL_MB = 300, 256


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("syncing").add_argument
    add(
        "--sync",
        type=Path,
        metavar="DIR",
        help="run the bundle of this folder from `myoloop fleet enrol`, spool signal there, "
        "and sync with its host",
    )
    add("--sync-every", type=options.positive, metavar="S", help=f"seconds; default: {_EVERY_S}")
    add(
        "--spool-mb",
        type=options.positive,
        metavar="MB",
        help=f"the spool's cap; default: {_SPOOL_MB}",
    )
    add("--gateway", action="store_true", help="also deploy each bundle to the source's board")


def chosen(args: argparse.Namespace) -> bool:
    if (args.bundle is None) == (args.sync is None):
        raise InputError("give either a BUNDLE or --sync DIR (see `myoloop run --help`)")
    if args.sync is None and (args.sync_every or args.spool_mb or args.gateway):
        raise InputError("--sync-every, --spool-mb and --gateway need --sync DIR")
    return args.sync is not None


def pipeline(
    args: argparse.Namespace, feed: Feed, load: Callable[[Path], Pipeline]
) -> "AbstractContextManager[Device]":
    from myoloop_edge.sync.live import syncing  # Needs the sync extra.

    cap_bytes = round(1e6 * (args.spool_mb or _SPOOL_MB))
    gateway = import_optional("gateway").Gateway(feed, args.sync) if args.gateway else None
    return syncing(args.sync, args.sync_every or _EVERY_S, cap_bytes, load, gateway)
