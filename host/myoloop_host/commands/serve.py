"""Serve enrolled devices: store their signal, recalibrate, and release signed bundles.
The dashboard is at the address that it prints. `myoloop fleet` enrols devices and operators.

example:
  myoloop serve --data clinic --port 8470
"""

import argparse
import time
from dataclasses import fields
from pathlib import Path

from myoloop_edge.commands import options
from myoloop_edge.util.log import logging_to, to_stderr
from myoloop_host.commands import host_options
from myoloop_host.server.serving import DEFAULT_PORT, Settings, serve


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    host_options.add_server_data(parser)
    host_options.add_port(parser, DEFAULT_PORT)
    add("--host", default="127.0.0.1", help="the address to listen on; default: %(default)s")
    add("--certificate", type=Path, metavar="PEM", help="the server's TLS certificate")
    add("--key", type=Path, metavar="PEM", help="the certificate's private key")
    add(
        "--enough",
        dest="enough_s",
        type=options.positive,
        default=30.0,
        metavar="S",
        help="recalibrate once a wearing has brought this many seconds of movement; default: 30",
    )
    host_options.add_method(parser)
    host_options.add_jobs(parser)
    host_options.add_cluster(parser)
    add(
        "--retain-days",
        type=options.positive,
        metavar="DAYS",
        help="delete signal and unused recalibrations after this long; default: keep them",
    )


def run(args: argparse.Namespace) -> None:
    settings = Settings(**{one.name: getattr(args, one.name) for one in fields(Settings)})
    with logging_to(lambda line: to_stderr(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {line}")):
        serve(settings, lambda url: print(f"Serving {args.data} at {url}", flush=True))
