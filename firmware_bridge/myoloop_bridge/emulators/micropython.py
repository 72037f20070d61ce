"""Real MicroPython, with its real REPL and filesystem, made to look like a board."""

import itertools
import json
import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Literal

from myoloop_bridge import protocol
from myoloop_bridge.emulators.relay import EmulatedBoard
from myoloop_bridge.profiles import GENERIC, Profile
from myoloop_bridge.toolchain import FIRMWARE
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.extras import install_command
from myoloop_edge.util.files import PathLike, atomic_write

_MODULE = "micropython_unix"
_FRAME_S = 0.02
# The board's own names stay out of reach of what a host defines in the REPL.
_BOOT = "import sys; exec(open(sys.argv[-4]).read(), {})"


class MicroPythonBoard(EmulatedBoard):
    """`flash` is a file that keeps the board's flash; it is made if it does not exist.

    Its size is the profile's by default. The heap is not, as objects are larger on 64 bits.
    """

    def __init__(
        self,
        flash: PathLike | None = None,
        flash_bytes: int | None = None,
        heap_bytes: int = 1 << 20,
        profile: Profile = GENERIC,
    ) -> None:
        if not find_spec(_MODULE):
            raise InputError(
                "the emulated board needs x86-64 Linux and the emulator extra; "
                f"run {install_command('emulator')}"
            )
        folder = tempfile.TemporaryDirectory(prefix="myoloop-")
        self._folder = Path(folder.name)
        self.flash = Path(flash or self._folder / "image").absolute()
        self.profile = profile
        _check_flash(self.flash, flash_bytes or profile.flash_bytes, profile.fat)
        (self._folder / "profile").write_text(json.dumps(asdict(profile)))
        (self._folder / "cable").write_bytes(b"r")
        (self._folder / "flash").symlink_to(self.flash)
        for name in ("analog", "pins", "waits"):
            (self._folder / name).touch()
        (self._folder / "fuse").write_bytes(b"\xff" * 4)
        uart, self._armband = os.pipe()
        os.set_blocking(uart, False)
        os.set_blocking(self._armband, False)
        self._player: tuple[threading.Thread, threading.Event] | None = None
        options = ["-X", f"heapsize={heap_bytes}", "-i", "-c", _BOOT]
        arguments = [str(FIRMWARE / "emulator/board.py"), folder.name, str(uart)]
        super().__init__(
            [sys.executable, "-m", _MODULE, *options, *arguments], [uart], profile.console_baud
        )
        self._cleanup.enter_context(folder)
        for descriptor in (uart, self._armband):
            self._cleanup.callback(os.close, descriptor)
        self._cleanup.callback(self.stop_playing)

    def cut_power_after(
        self, *, received_bytes: int | None = None, flash_writes: int | None = None
    ) -> None:
        """Lose power after so many more bytes from the host, or halfway through a later write."""
        self._order(lambda: setattr(self, "_bytes_until_cut", received_bytes))
        left = -1 if flash_writes is None else flash_writes
        with (self._folder / "fuse").open("r+b") as fuse:
            fuse.write(left.to_bytes(4, "little", signed=True))

    def set_cable(self, state: Literal["reading", "unread", "pulled"]) -> None:
        """Whether the host reads the firmware's frames, leaves them unread, or is unplugged."""
        with (self._folder / "cable").open("r+b") as cable:
            cable.write(state[0].encode())

    @property
    def blocked_writes(self) -> int:
        """How often the board has waited half a second for its host."""
        return (self._folder / "waits").stat().st_size

    @property
    def pin_writes(self) -> int:
        """How often the board's program has set a pin, which shows even with no cable."""
        return (self._folder / "pins").stat().st_size

    def play(self, emg: Array, rate_hz: float, speed: float = 1) -> None:
        """Loop int16 samples as an armband on the UART, and as the voltages of the ADC pins."""
        self.stop_playing()
        (self._folder / "analog").write_bytes(emg.astype("<i2").tobytes())
        stop = threading.Event()
        thread = threading.Thread(target=self._play, args=(emg, rate_hz, speed, stop), daemon=True)
        thread.start()
        self._player = thread, stop

    def stop_playing(self) -> None:
        if self._player:
            self._player[1].set()
            self._player[0].join()

    def _play(self, emg: Array, rate_hz: float, speed: float, stop: threading.Event) -> None:
        due, size = time.monotonic(), max(1, round(_FRAME_S * rate_hz))
        for first in itertools.count(0, len(emg)):
            for frame in protocol.sample_frames(emg, rate_hz, first, size):
                due += len(frame.emg) / rate_hz / speed
                if stop.wait(due - time.monotonic()):
                    return
                with suppress(BlockingIOError):  # A UART that nobody reads overruns.
                    os.write(self._armband, protocol.encode(frame))

    def _start(self, arguments: Sequence[str] = ("1",)) -> None:
        super()._start(arguments)

    def _ended(self, status: int) -> None:
        """A soft reset ends the process. From the raw REPL it leads back there, past main.py."""
        if status == -signal.SIGUSR2:
            self._start()
        elif status == 0:
            raw = self._last_output.endswith(b"OK\r\n")
            self._to_host += b"MPY: soft reboot\r\n"
            self._start(["0" if raw else "1"])
            self._to_board += b"\x01" if raw else b""


def _check_flash(path: Path, size: int, fat: bool) -> None:
    """Make a flash file, or make sure that formatting this one can cost nobody a file."""
    if not path.exists():
        with atomic_write(path) as file:
            file.write(b"\xff" * size)
        return
    with path.open("r+b") as file:
        start = file.read(8192)
    formatted = start[54:57] == b"FAT" if fat else b"littlefs" in (start[8:16], start[4104:4112])
    if len(start) < 8192 or not (formatted or min(start) == 255):
        raise InputError(f"{path} is not the flash of an emulated board of this kind")
