"""Calibrate in a browser: put the band on, record gestures, check and try the model, and save it.
The page is served to this computer only, at the address that is printed. Ctrl-C stops.

examples:
  myoloop studio --source sim --data wearers
  myoloop studio --source lines:/dev/ttyACM0 --rate 1000 --layout ring --data wearers --no-browser
"""

import argparse
import threading
import webbrowser
from pathlib import Path

from myoloop_edge.commands import reading, sourcing
from myoloop_edge.commands.stopping import until_stopped
from myoloop_edge.sources import make_source
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.log import to_stderr
from myoloop_host.commands import host_options
from myoloop_host.studio.band import Band
from myoloop_host.studio.serving import DEFAULT_PORT, serve


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--data", required=True, type=Path, metavar="DIR", help="where calibrations are kept")
    host_options.add_port(parser, DEFAULT_PORT)
    add("--no-browser", action="store_true", help="only print the address")
    sourcing.configure(parser, timed=False)


def run(args: argparse.Namespace) -> None:
    if args.gestures:
        raise InputError("the studio takes no --gestures; choose them on its page")

    def announce(address: str) -> None:
        print(address, flush=True)
        to_stderr("The studio is at this address. Ctrl-C stops it.")
        if not args.no_browser:  # Some browsers return only when they are closed.
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    overrides = reading.overrides(args)
    source = make_source(args.source, overrides)
    with until_stopped(), Band(source, overrides, args.speed, args.wait) as band:
        if not args.wait:
            band.connect()
        serve(band, args.data, args.port, source_options(args), announce)


def source_options(args: argparse.Namespace) -> list[str]:
    """Those that were given, with which `myoloop run` reads the same signal."""
    plain = argparse.ArgumentParser()
    reading.configure(plain)
    words = ["--source", args.source]
    for name, default in vars(plain.parse_args([])).items():
        value, option = getattr(args, name), f"--{name.replace('_', '-')}"
        if value != default and not isinstance(value, list):
            text = f"{value:.12g}" if isinstance(value, float) else value
            words.append(option if value is True else f"{option}={text}")
    return words
