"""Takes a MicroPython board to its REPL, runs mpremote on it, and starts it again."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from myoloop_bridge.client import Client
from myoloop_bridge.protocol import REPL_BAUD, Info, Stop
from myoloop_edge.util.errors import CheckError, InputError, MyoloopError

SILENCE_S = 20.0
"""For how long a board may show no progress."""

Command = Sequence[str | Path]
"""The words of one command of mpremote."""

# Ends whatever was being pasted, leaves the raw REPL, and asks for a soft reset.
RESTART = b"\r\x03\r\x03\x02\x04"
# mpremote waits for ever on a silent board, and draws its progress only for a terminal.
_MPREMOTE = """
import sys, mpremote.main
sys.stdout.isatty = lambda: True
sys.exit(mpremote.main.main())
"""


def run_mpremote(port: str, commands: Sequence[Command], folder: Path) -> str:
    """Stop the firmware, run the commands after one soft reset, and return what they printed."""
    with connect(port) as client:
        client.send(Stop())
    command = [sys.executable, "-u", "-c", _MPREMOTE, "connect", f"port:{port}"]
    command += [str(word) for one in commands for word in (*one, "+")]
    with tempfile.TemporaryFile() as log:
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=subprocess.STDOUT
        )
        try:
            said = -1
            while process.returncode is None and said < log.tell():
                said = log.tell()
                with suppress(subprocess.TimeoutExpired):
                    process.wait(SILENCE_S)
            if process.returncode is None:
                raise CheckError(f"{port} did not answer as MicroPython does for {SILENCE_S:g} s")
        finally:
            process.kill()
            process.wait()
        log.seek(0)
        output = log.read().decode(errors="replace")
    if process.returncode:
        cause = output.strip().rpartition("\n")[2].strip().removeprefix("ValueError: ")
        raise CheckError(cause or "mpremote was stopped")
    return output


def visit(port: str, commands: Sequence[Command], folder: Path, step: str) -> str:
    """As `run_mpremote`, but a failure starts the board again, and is said after `step`."""
    try:
        return run_mpremote(port, commands, folder)
    except BaseException as error:
        with suppress(MyoloopError, OSError):
            restart(port, 1)
        if isinstance(error, CheckError):
            raise CheckError(f"{step}: {error}") from error
        raise


def restart(port: str, wait_s: float) -> Info | str:
    """Soft-reset the board. Returns its firmware's greeting, or else its last words."""
    with connect(port) as client:
        client.write(RESTART)
        deadline = time.monotonic() + wait_s
        while time.monotonic() < deadline:
            for message in client.read(0.02):
                if isinstance(message, Info):
                    return message
            if client.text.partition("soft reboot")[2].endswith(">>> "):
                break
        return " ".join(client.text.rpartition("soft reboot")[2].split())[-300:]


def connect(port: str) -> Client:
    try:
        return Client(port, REPL_BAUD, SILENCE_S)
    except OSError as error:
        raise InputError(str(error)) from error
