"""Decide gestures from a live source, and send them to other programs. Ctrl-C stops.

example:
  myoloop run hand.bundle --source sim
"""

import argparse
import math
import sys
from contextlib import ExitStack
from functools import partial

from myoloop_edge.bundle import Bundle
from myoloop_edge.commands import sourcing, syncing
from myoloop_edge.live.feed import Feed
from myoloop_edge.live.loop import Decides, run_loop
from myoloop_edge.live.outlet import Outlet, write_through
from myoloop_edge.live.outputs import open_output
from myoloop_edge.notes import logging_to
from myoloop_edge.pipeline import Pipeline
from myoloop_edge.settings import FeatureSettings


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", nargs="?", metavar="BUNDLE", help="not with --sync, which brings its own")
    add("--output", action="append", help="where decisions go; may be repeated")
    add("--reject-below", type=float, metavar="P", help="the confidence that a window needs")
    add("--vote-ms", type=float, metavar="MS", help="the span of the majority vote")
    sourcing.configure(parser)
    syncing.configure(parser)


def _open_pipeline(
    args: argparse.Namespace, feed: Feed, stack: ExitStack
) -> tuple[Decides, FeatureSettings]:
    load = partial(Pipeline.load, reject_below=args.reject_below, vote_ms=args.vote_ms)
    if syncing.chosen(args):
        synced = stack.enter_context(syncing.pipeline(args, feed, load))
        return synced, synced.settings
    return load(args.bundle), Bundle.load(args.bundle).settings


def run(args: argparse.Namespace) -> None:
    with sourcing.until_stopped(), ExitStack() as stack:
        notes = Outlet[str](lambda line: write_through(sys.stderr, line + "\n"), 1000)
        stack.callback(notes.close)
        stack.enter_context(logging_to(notes.put))
        feed = stack.enter_context(sourcing.feed(args))
        pipeline, settings = _open_pipeline(args, feed, stack)
        outputs = [open_output(text, stack) for text in args.output or ["json"]]
        run_loop(feed, pipeline, settings, outputs, args.seconds or math.inf)
