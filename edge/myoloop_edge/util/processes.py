"""`myoloop` commands as processes, of which none outlives its block."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Self, TypeVar

from myoloop_edge.util.errors import CheckError, InputError

Found = TypeVar("Found")

MYOLOOP = (sys.executable, "-m", "myoloop_edge")
PATIENCE_S = 900
_GOODBYE_S = 15


def tether(name: str) -> list[str]:
    """A prefix with which a command gets this signal when the thread that started it ends."""
    return ["setpriv", "--pdeathsig", name] if shutil.which("setpriv") else []


def wait_for(condition: Callable[[], Found | None], what: str, poll_s: float = 0.02) -> Found:
    """The first true value of `condition`."""
    deadline = time.monotonic() + PATIENCE_S
    while not (found := condition()):
        if time.monotonic() > deadline:
            raise CheckError(f"waited {PATIENCE_S} s for {what}")
        time.sleep(poll_s)
    return found


class Command:
    """`myoloop ARGUMENTS`, running inside `with`. It can be stopped and started again."""

    def __init__(self, *arguments: object, launcher: Sequence[str] = MYOLOOP) -> None:
        self._launcher, self._arguments = launcher, list(map(str, arguments))
        self._groups: list[int] = []

    def __enter__(self) -> Self:
        self._scratch = tempfile.TemporaryDirectory(prefix="myoloop-")
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with self._scratch:
            try:
                if self._groups:
                    self.stop()
            finally:
                # Also the workers that a killed server left behind.
                for group in self._groups if hasattr(os, "killpg") else ():
                    with suppress(ProcessLookupError, PermissionError):
                        os.killpg(group, signal.SIGKILL)

    def start(self) -> None:
        self.out: list[str] = []
        self.err: list[str] = []
        self.process = subprocess.Popen(
            [*tether("TERM"), *self._launcher, *self._arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            errors="replace",
            env=os.environ | {"TMPDIR": self._scratch.name},
            start_new_session=True,
        )
        self._groups.append(self.process.pid)
        pipes = (self.process.stdout, self.out), (self.process.stderr, self.err)
        self._readers = [
            threading.Thread(target=_collect, args=pipe, daemon=True) for pipe in pipes
        ]
        for reader in self._readers:
            reader.start()

    def stop(self, how: int = signal.SIGTERM) -> None:
        self.process.send_signal(how)
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(_GOODBYE_S)
        self.process.kill()
        self.process.wait()
        self._readers[0].join(1)

    def has_ended(self) -> bool:
        """Whether it has ended well. If it has failed, this raises its error."""
        if (status := self.process.poll()) is None:
            return False
        for reader in self._readers:
            reader.join(5)
        if status:
            said = "".join(self.err[-1:]).strip().removeprefix("myoloop: error: ")
            error = InputError if status == InputError.exit_code else CheckError
            raise error(f"`myoloop {self._arguments[0]}` failed: {said or f'status {status}'}")
        return True

    def until(self, condition: Callable[[], Found | None], what: str) -> Found:
        """Like `wait_for`, but gives up at once if the process ends."""

        def while_running() -> Found | None:
            ended = self.process.poll() is not None
            if not (found := condition()) and ended and self.has_ended():
                raise CheckError(f"`myoloop {self._arguments[0]}` ended before {what}")
            return found

        return wait_for(while_running, what)

    def until_logged(self, words: str, since: int = 0) -> None:
        self.until(lambda: any(words in line for line in self.err[since:]), f"the log {words!r}")


class Server(Command):
    """On a free port of loopback, which it keeps when it is started again."""

    def __init__(self, data: Path, *options: object, launcher: Sequence[str] = MYOLOOP) -> None:
        super().__init__("serve", "--data", data, *options, "--port", 0, launcher=launcher)

    def start(self) -> None:
        super().start()
        self.url = self.until(lambda: self.out, "its address")[0].split()[-1]
        self._arguments[-1] = self.url.rpartition(":")[2]


def run_command(*arguments: object) -> str:
    """What the command prints, once it has ended well."""
    with Command(*arguments) as command:
        wait_for(command.has_ended, f"`myoloop {arguments[0]}`")
    return "".join(command.out)


def _collect(pipe: IO[str], lines: list[str]) -> None:
    with pipe:
        for line in pipe:
            lines.append(line)
