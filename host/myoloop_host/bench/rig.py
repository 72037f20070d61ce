"""A real server and a real edge as processes on loopback, for benchmarks and tests."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import psutil

from myoloop_edge.errors import CheckError

Found = TypeVar("Found")
PATIENCE_S = 300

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
from myoloop_edge.cli import main
sys.exit(main())
"""


def wait_for(condition: Callable[[], Found | None], what: str, poll_s: float = 0.05) -> Found:
    """The first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise CheckError(f"waited {PATIENCE_S} s for {what}")
        time.sleep(poll_s)
    return found


class Command:
    """`myoloop ARGUMENTS`, running inside `with`. It can be killed and started again."""

    def __init__(self, *arguments: object, clock: Path | None = None) -> None:
        self._arguments = list(map(str, arguments))
        self._launch = ["-c", _LAUNCHER, str(clock)] if clock else ["-m", "myoloop_edge"]
        self._groups: list[int] = []

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self.stop()
        finally:
            for group in self._groups:  # Also the workers that a killed server left behind.
                with suppress(ProcessLookupError):
                    os.killpg(group, signal.SIGKILL)

    def start(self) -> None:
        self.out: list[str] = []
        self.err: list[str] = []
        self.process = psutil.Popen(
            [sys.executable, *self._launch, *self._arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            process_group=0,
        )
        self._groups.append(self.process.pid)
        pipes = (self.process.stdout, self.out), (self.process.stderr, self.err)
        self._readers = [threading.Thread(target=_collect, args=one, daemon=True) for one in pipes]
        for reader in self._readers:
            reader.start()

    def stop(self, how: int = signal.SIGTERM) -> int:
        """Returns the exit status."""
        with suppress(psutil.NoSuchProcess):
            self.process.send_signal(how)
        status: int = self.process.wait(PATIENCE_S)
        self._readers[0].join(1)
        return status

    def until(self, condition: Callable[[], Found | None], what: str) -> Found:
        """Like `wait_for`, but gives up at once if the process ends."""

        def alive_until() -> Found | None:
            if not (found := condition()) and self.process.poll() is not None:
                self._readers[1].join(5)
                raise CheckError(f"`{self._arguments[0]}` ended before {what}: {self.err[-3:]}")
            return found

        return wait_for(alive_until, what)

    def until_logged(self, words: str, since: int = 0) -> None:
        self.until(lambda: any(words in line for line in self.err[since:]), f"the log {words!r}")

    def decisions(self, since: int = 0) -> list[dict[str, Any]]:
        """Of `run`: those with a window, from line `since` of the current process."""
        lines = (json.loads(line) for line in self.out[since:] if line.endswith("\n"))
        return [one for one in lines if one["end"] > one["start"]]


class Server(Command):
    """On a free port, which it keeps when it is started again."""

    def __init__(self, data: Path, *options: object, clock: Path | None = None) -> None:
        super().__init__("serve", "--data", data, *options, "--port", 0, clock=clock)

    def start(self) -> None:
        super().start()
        self.url = self.until(lambda: self.out, "its address")[0].split()[-1]
        self._arguments[-1] = self.url.rpartition(":")[2]

    def workers(self) -> list[psutil.Process]:
        """The processes that run a job now. On Linux they are children of a fork server."""
        with suppress(psutil.NoSuchProcess):
            return [one for helper in self.process.children() for one in helper.children()]
        return []


class Edge(Command):
    def __init__(self, folder: Path, source: object, *options: object, clock: Path | None = None):
        super().__init__("run", "--sync", folder, "--source", source, *options, clock=clock)


def _collect(pipe: IO[str], lines: list[str]) -> None:
    with pipe:
        for line in pipe:
            lines.append(line)
