"""What a replay can run on: three emulated boards, or a real one. All are a serial port."""

import shlex
import subprocess
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from myoloop_bridge import deploy
from myoloop_bridge.client import Client
from myoloop_edge.inference import core
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.engines import open_engine
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.key_values import split_options, whole
from myoloop_edge.util.processes import Command

if TYPE_CHECKING:
    from myoloop_bridge.emulators import MicroPythonBoard
    from myoloop_bridge.emulators.relay import EmulatedBoard

TARGETS = "local[:litert], micropython, qemu[:ELF] or serial:PORT"
TIMEOUT_S = 30.0

_BOOT_S, _LONGEST_WAIT_S = 120.0, 86_400.0
_REPLUG_POLL_S = 0.02


@dataclass(frozen=True, eq=False)
class BundleFile:
    path: Path
    bundle: Bundle

    @staticmethod
    def load(path: Path) -> "BundleFile":
        bundle = Bundle.load(path)
        open_engine(bundle)  # One that fails its self-test is bad input, not a bad target.
        return BundleFile(path.absolute(), bundle)


class Target:
    """Making one touches nothing. It keeps running its bundle until it is given another."""

    kind: str
    name: str
    port: str
    baud: int | None = None
    litert = False
    """Whether its logits come from LiteRT, which rounds in its own way."""
    can_load = True

    def lacks(self, fault_kind: str) -> str | None:
        """Why it cannot be given this fault, if so."""
        if fault_kind == "power-loss":
            return "only the emulated MicroPython board can lose power in the middle of a write"
        return None

    def load(self, file: BundleFile) -> None:
        raise NotImplementedError

    def power(self, on: bool) -> None:
        raise NotImplementedError

    def cut_update(self, flash_writes: int) -> None:
        """Begin to deploy another model, and lose power after so many writes."""
        raise NotImplementedError

    @property
    def ended(self) -> bool:
        """Whether it is known to have stopped running."""
        return False

    def close(self) -> None:
        """The next `load` starts afresh."""

    def connect(self, timeout_s: float) -> Client:
        """A port may take a while to come back after a reset."""
        deadline = time.monotonic() + timeout_s
        while True:
            try:
                return Client(self.port, self.baud, min(timeout_s, _LONGEST_WAIT_S))
            except OSError:
                if time.monotonic() > deadline:
                    raise
                time.sleep(_REPLUG_POLL_S)


class Emulated(Target):
    """Emulators are imported late, as Windows has only `serial:`."""

    board: "EmulatedBoard | None" = None
    _file: BundleFile | None = None

    def __init__(self, argument: str) -> None:
        if argument:
            raise InputError(f"the target {self.kind} takes no setting {argument!r}")
        self.name = self.kind

    def load(self, file: BundleFile) -> None:
        if file is not self._file:
            self._start(file)
            assert self.board
            self.port, self._file = self.board.port, file
            with Client(self.port, timeout_s=_BOOT_S) as client:
                client.info()

    def _start(self, file: BundleFile) -> None:
        raise NotImplementedError

    def power(self, on: bool) -> None:
        assert self.board
        (self.board.power_on if on else self.board.power_off)()

    @property
    def ended(self) -> bool:
        return not (self.board and self.board.powered)

    def close(self) -> None:
        if self.board:
            self.board.close()
        self.board = self._file = None


class Local(Emulated):
    kind = "local"
    counted = 0
    """Where the board's event counters start."""

    def __init__(self, argument: str) -> None:
        if argument not in ("", "core", "litert"):
            raise InputError(f"unknown runtime {argument!r}; use local:core or local:litert")
        self.name = f"local:{argument}" if argument else "local"
        self.litert = argument == "litert" or not (argument or core.is_available())

    def _start(self, file: BundleFile) -> None:
        from myoloop_bridge.emulators import LocalBoard

        runtime = "litert" if self.litert else "core"
        open_engine(file.bundle, runtime)
        self.close()
        self.board = LocalBoard(file.path, runtime, self.counted)


class Qemu(Emulated):
    """Myoloop's firmware with the bundle in it, or the user's own for the same machine."""

    kind = "qemu"

    def __init__(self, argument: str) -> None:
        self.can_load = not argument
        self.name, self._firmware = f"qemu:{argument}" if argument else "qemu", argument
        if argument and not Path(argument).is_file():
            raise InputError(f"cannot read the firmware {argument}: no such file")

    def _start(self, file: BundleFile) -> None:
        from myoloop_bridge.emulators import QemuBoard

        self.close()
        self.board = QemuBoard(self._firmware or file.bundle)


class MicroPython(Emulated):
    kind = "micropython"
    board: "MicroPythonBoard | None" = None

    def lacks(self, fault_kind: str) -> None:
        return None

    def _start(self, file: BundleFile) -> None:
        from myoloop_bridge.emulators import MicroPythonBoard

        self.board = self.board or MicroPythonBoard()
        deploy(file.path, self.board.port)

    def cut_update(self, flash_writes: int) -> None:
        assert self.board
        assert self._file
        bundle = self._file.bundle
        other = replace(bundle.rule, silence_q6=bundle.rule.silence_q6 + 1)
        with tempfile.TemporaryDirectory(prefix="myoloop-") as folder:
            replace(bundle, rule=other).save(path := Path(folder, "update.bundle"))
            self.board.cut_power_after(flash_writes=flash_writes)
            with Command("deploy", path, "--port", self.port) as update:
                update.until(lambda: self.ended, f"flash write {flash_writes}")


class Serial(Target):
    """A board on the bench. Its model is replaced only if the user says `deploy=yes`."""

    kind = "serial"

    def __init__(self, argument: str) -> None:
        self.port, options = split_options(argument, baud="", runtime="core", deploy="no", power="")
        if not self.port:
            raise InputError("name the board's port, as in serial:/dev/ttyACM0")
        for key, choices in (("runtime", ("core", "litert")), ("deploy", ("yes", "no"))):
            if options[key] not in choices:
                raise InputError(f"{key} must be {' or '.join(choices)}, not {options[key]!r}")
        self.name = f"serial:{self.port}"
        self.baud = whole(options, "baud", 300, 12_000_000) if options["baud"] else None
        self.litert, self.can_load = options["runtime"] == "litert", options["deploy"] == "yes"
        try:
            self._switch = shlex.split(options["power"])
        except ValueError as error:
            raise InputError(f"power is not a command line: {error}") from error
        self._file: BundleFile | None = None

    def lacks(self, fault_kind: str) -> str | None:
        if fault_kind == "reset" and not self._switch:
            return "a reset needs a power switch: add ,power=COMMAND to the target"
        return super().lacks(fault_kind)

    def load(self, file: BundleFile) -> None:
        try:
            Client(self.port, self.baud).close()
        except OSError as error:
            # A port that was there before has been lost by the board, which is a failed test.
            raise (CheckError if self._file else InputError)(str(error)) from error
        if self.can_load and file is not self._file:
            deploy(file.path, self.port)
        self._file = file

    def power(self, on: bool) -> None:
        command = [*self._switch, "on" if on else "off"]
        try:
            subprocess.run(
                command,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                timeout=TIMEOUT_S,
                check=True,
            )
        except (OSError, subprocess.SubprocessError) as error:
            raise CheckError(f"the power switch failed: {error}") from error


def make_target(text: str) -> Target:
    kind, _, argument = text.partition(":")
    for target in (Local, MicroPython, Qemu, Serial):
        if target.kind == kind:
            return target(argument)
    raise InputError(f"unknown target {text!r}; use {TARGETS}")
