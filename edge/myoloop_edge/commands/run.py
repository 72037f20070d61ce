"""Decide gestures from a live source, and send them to other programs. Ctrl-C stops.
A terminal shows a live screen; anywhere else, changes are logged to stderr.

outputs:
  json[:FILE]        JSON lines on stdout (the default, unless that is a terminal), or appended
  udp[:HOST:PORT]    LibEMG's `INDEX VELOCITY`, to 127.0.0.1:12346; ,velocity=0 sends only INDEX
  serial:PORT        the same lines on a serial port, such as serial:/dev/ttyUSB0,baud=115200
  lsl[:NAME]         a Lab Streaming Layer stream of index, intensity and confidence
  osc[:HOST:PORT]    Open Sound Control, to 127.0.0.1:9000: /myoloop/gesture, /myoloop/intensity...
  keys:FILE          keys, clicks and pointer movement, as a TOML file maps gestures to them

examples:
  myoloop run hand.bundle --source sim
  myoloop run hand.bundle --source myo:C8:2F:84:E5:88:AF --output udp
"""

import argparse
import math
import sys
from contextlib import ExitStack
from functools import partial

from myoloop_edge.commands import options, sourcing, syncing
from myoloop_edge.commands.stopping import until_stopped
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.pipeline import Pipeline, settings_of
from myoloop_edge.live.display import Display
from myoloop_edge.live.feed import Feed
from myoloop_edge.live.loop import Decides, Output, run_loop
from myoloop_edge.live.outputs import open_output
from myoloop_edge.live.terminal import Panel, has_terminal
from myoloop_edge.util.log import logging_to


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("bundle", nargs="?", metavar="BUNDLE", help="not with --sync, which brings its own")
    add("--output", action="append", help="where decisions go; may be repeated")
    add("--reject-below", type=float, metavar="P", help="the confidence that a window needs")
    add("--vote-ms", type=float, metavar="MS", help="the span of the majority vote")
    add("--gate", type=float, metavar="X", help=options.GATE)
    options.add_no_track(parser)
    add("--quiet", action="store_true", help="log faults, but not each change of gesture")
    sourcing.configure(parser)
    syncing.configure(parser)


def _open_pipeline(
    args: argparse.Namespace, feed: Feed, stack: ExitStack
) -> tuple[Decides, FeatureSettings]:
    load = partial(
        Pipeline.load,
        reject_below=args.reject_below,
        vote_ms=args.vote_ms,
        gate=args.gate,
        track=args.track,
    )
    if syncing.chosen(args):
        synced = stack.enter_context(syncing.pipeline(args, feed, load))
        return synced, synced.settings
    pipeline = load(args.bundle)
    return pipeline, settings_of(pipeline)


def run(args: argparse.Namespace) -> None:
    with until_stopped(), ExitStack() as stack:
        names = args.output or ([] if sys.stdout.isatty() else ["json"])
        panel = Panel(has_terminal() and not ("json" in names and _stdout_is_seen()))
        stack.callback(panel.close)
        stack.enter_context(logging_to(panel.say))
        feed = stack.enter_context(sourcing.feed(args))
        pipeline, settings = _open_pipeline(args, feed, stack)
        outputs = [open_output(text, pipeline.gestures, stack) for text in names]
        title = f"myoloop run on {args.source}"
        display = Display(panel, feed, title, args.quiet, settings.envelope)
        outputs.append(Output(display.show, is_log=True))
        run_loop(feed, pipeline, settings, outputs, args.seconds or math.inf, display.levels.add)


def _stdout_is_seen() -> bool:
    """Whether it may end up on the terminal, itself or through a pipe, and garble the screen."""
    return not sys.stdout.seekable() or sys.stdout.isatty()
