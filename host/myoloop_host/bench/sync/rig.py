"""What the benchmarks do to a server's and an edge's processes, and see of them."""

import json
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from myoloop_edge.util.processes import Command

# The `myoloop` command, with a wall clock that is ahead by the seconds in a file, if that exists.
_LAUNCHER = """
import os, sys, time
true_time, path = time.time, sys.argv.pop(1)
def shifted_time():
    try:
        with open(path) as file:
            return true_time() + float(file.read() or 0)
    except FileNotFoundError:
        return true_time()
time.time = shifted_time
from myoloop_edge.commands.cli import main
sys.exit(main())
"""


def with_clock(path: Path) -> list[str]:
    """A launcher for a `Command`."""
    return [sys.executable, "-c", _LAUNCHER, str(path)]


def process_of(command: Command) -> psutil.Process:
    return psutil.Process(command.process.pid)


def workers(server: Command) -> list[psutil.Process]:
    """The processes that run a job now. On Linux they are children of a fork server."""
    with suppress(psutil.NoSuchProcess):
        return [one for helper in process_of(server).children() for one in helper.children()]
    return []


def decisions(edge: Command, since: int = 0) -> list[dict[str, Any]]:
    """Of `run`: those with a window, from line `since` of the current process."""
    lines = (json.loads(line) for line in edge.out[since:] if line.endswith("\n"))
    return [one for one in lines if one["end"] > one["start"]]
