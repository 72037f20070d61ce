"""What `run`, `record` and `studio` share: the choice of a source."""

import argparse
import math

from myoloop_edge.commands import options, reading
from myoloop_edge.live.feed import Feed

SOURCES_HELP = """
sources:
  myo:ADDRESS        a Myo over Bluetooth; `myo` alone lists the bands in reach
  brainflow:BOARD    such as brainflow:cyton,serial_port=/dev/ttyUSB0, or brainflow:synthetic
                     (give record --force: two of its test tones pass for mains hum)
  lsl[:NAME]         a Lab Streaming Layer stream; without a name, the one of type EMG
  serial:PORT        a board that speaks Myoloop's framed protocol
  lines:PORT         a line of numbers for each sample, such as lines:/dev/ttyACM0,baud=115200
  file:PATH          a recording in any layout
  sim                a simulated armband; sim:day=1,turn=30 is a later wearing;
                     with --envelope it gives one
"""


class _OneSource(argparse.Action):
    def __call__(
        self,
        parser: argparse.ArgumentParser,
        namespace: argparse.Namespace,
        values: object,
        option_string: str | None = None,
    ) -> None:
        if namespace.source is not None:
            parser.error("--source is given twice, but only one source can be read at a time")
        namespace.source = values


def configure(parser: argparse.ArgumentParser, timed: bool = True) -> None:
    """A `timed` command can be told when to stop."""
    parser.description = (parser.description or "").replace("\nexample", SOURCES_HELP + "\nexample")
    add = parser.add_argument
    add("--source", required=True, action=_OneSource, help="where the signal comes from")
    if timed:
        options.add_seconds(parser)
    add(
        "--speed",
        type=_speed,
        default=1.0,
        metavar="N|max",
        help="play a recording or the simulator at N times real time; default: 1",
    )
    add("--wait", action="store_true", help="wait for a device that is not there at the start")
    reading.configure(parser)


def feed(args: argparse.Namespace) -> Feed:
    return Feed.of(args.source, reading.overrides(args), args.speed, args.wait)


def _speed(text: str) -> float:
    return math.inf if text == "max" else options.positive(text)
