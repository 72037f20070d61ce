"""Serve enrolled devices: store their signal, recalibrate, and release signed bundles.
The dashboard is at the address that it prints. `myoloop fleet` enrols devices and operators.

example:
  myoloop serve --data clinic --port 8470
"""

import argparse
import logging
import os
from dataclasses import fields
from pathlib import Path

from myoloop_edge.commands.reading import positive
from myoloop_host.commands import options
from myoloop_host.server.serving import DEFAULT_PORT, Settings, serve


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    options.add_server_data(parser)
    add("--port", type=_port, default=DEFAULT_PORT, metavar="N", help="default: %(default)s")
    add("--host", default="127.0.0.1", help="the address to listen on; default: %(default)s")
    add("--certificate", type=Path, metavar="PEM", help="the server's TLS certificate")
    add("--key", type=Path, metavar="PEM", help="the certificate's private key")
    options.add_insecure(parser)
    add(
        "--enough",
        dest="enough_s",
        type=positive,
        default=30.0,
        metavar="S",
        help="recalibrate once a wearing has brought this many seconds of movement; default: 30",
    )
    add(
        "--jobs",
        type=options.count,
        default=os.cpu_count() or 1,
        metavar="N",
        help="recalibrations at once; default: one for each core of this machine",
    )
    add("--cluster", metavar="ADDRESS", help="run the jobs through this Dask scheduler")
    add(
        "--retain-days",
        type=positive,
        metavar="DAYS",
        help="delete signal and unused models after this long; default: keep them",
    )


def run(args: argparse.Namespace) -> None:
    settings = Settings(**{one.name: getattr(args, one.name) for one in fields(Settings)})
    logging.basicConfig(format="%(asctime)s %(message)s")
    logging.getLogger("myoloop").setLevel(logging.INFO)
    serve(settings, lambda url: print(f"Serving {args.data} at {url}", flush=True))


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65535:
        raise argparse.ArgumentTypeError(f"{text!r} is not a port from 0 (any free one) to 65535")
    return int(text)
