"""Runs `myoloop` commands as processes, of which none outlives its block."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from myoloop_edge.errors import CheckError, InputError

_PATIENCE_S = 900.0
_POLL_S = 0.01


class Command(AbstractContextManager["Command"]):
    def __init__(self, *arguments: object) -> None:
        self._name = f"myoloop {arguments[0]}"
        self._folder = tempfile.TemporaryDirectory(prefix="myoloop-")
        self._out, self._err = (Path(self._folder.name, name) for name in ("out", "err"))
        # With this the kernel ends the command even if the harness is killed.
        tether = ["setpriv", "--pdeathsig", "TERM"] if shutil.which("setpriv") else []
        with self._out.open("wb") as out, self._err.open("wb") as err:
            self._process = subprocess.Popen(
                [*tether, sys.executable, "-m", "myoloop_edge", *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=out,
                stderr=err,
                env=os.environ | {"TMPDIR": self._folder.name},
                start_new_session=True,
            )

    def __exit__(self, *_: object) -> None:
        if hasattr(os, "killpg"):
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()
        self._process.wait()
        self._folder.cleanup()

    @property
    def output(self) -> str:
        return self._out.read_text(errors="replace")

    def until(self, condition: Callable[[], bool] = lambda: False) -> bool:
        """Wait for `condition`. False if the command ended well before it."""
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            if (status := self._process.poll()) == 0:
                return False
            if status is not None or time.monotonic() > deadline:
                said = self._err.read_text(errors="replace").strip().rpartition("\n")[2]
                how = "failed" if status else f"took over {_PATIENCE_S:g} s"
                error = InputError if status == InputError.exit_code else CheckError
                raise error(f"`{self._name}` {how}: {said.removeprefix('myoloop: error: ')}")
            time.sleep(_POLL_S)
        return True


def run_command(*arguments: object) -> str:
    with Command(*arguments) as command:
        command.until()
        return command.output
