"""Makes MicroPython's Unix port a board: littlefs on flash, a UART, ADC pins and timers.

It runs before the REPL, with a folder, the UART's descriptor, and whether to run main.py.
"""

import _thread
import os
import struct
import sys
import time

import vfs

TYPE_CHECKING = False  # MicroPython skips annotations, and has no `typing`.
if TYPE_CHECKING:
    from collections.abc import Callable

BLOCK_BYTES = 4096
TICKS_SPAN = 1 << 30
folder, uart_descriptor, run_main = sys.argv[-3:]
flash_file, fuse_file = open(folder + "/flash", "r+b"), open(folder + "/fuse", "r+b")
analog_file, uart_file = open(folder + "/analog", "rb"), open(int(uart_descriptor), "rb")


def die(signal: str) -> None:
    """The relay reads this process's end as a power cut (USR1) or a reset (USR2)."""
    os.system("kill -" + signal + " $PPID")
    time.sleep(60)


class Flash:
    def readblocks(self, block: int, into: bytearray, offset: int = 0) -> None:
        flash_file.seek(block * BLOCK_BYTES + offset)
        flash_file.readinto(into)

    def writeblocks(self, block: int, data: bytes, offset: int = 0) -> None:
        fuse_file.seek(0)
        (left,) = struct.unpack("<i", fuse_file.read(4))
        if left >= 0:
            fuse_file.seek(0)
            fuse_file.write(struct.pack("<i", left - 1))
        flash_file.seek(block * BLOCK_BYTES + offset)
        flash_file.write(data if left else data[: len(data) // 2])
        if not left:
            die("USR1")

    def ioctl(self, request: int, block: int) -> int:
        if request == 6:
            self.writeblocks(block, b"\xff" * BLOCK_BYTES)
        return {4: flash_file.seek(0, 2) // BLOCK_BYTES, 5: BLOCK_BYTES}.get(request, 0)


class Time:
    """Ticks wrap as on a 32-bit board, and first do so a second after the start."""

    def __init__(self) -> None:
        self.zero_us = time.ticks_us() + 1_000_000

    def __getattr__(self, name: str) -> object:
        return getattr(time, name)

    def ticks_us(self) -> int:
        return (time.ticks_us() - self.zero_us) % TICKS_SPAN

    def ticks_ms(self) -> int:
        return (time.ticks_us() - self.zero_us) // 1000 % TICKS_SPAN

    def ticks_diff(self, later: int, earlier: int) -> int:
        return (later - earlier + TICKS_SPAN // 2) % TICKS_SPAN - TICKS_SPAN // 2


class Machine:
    class Pin:
        """It remembers its level, and drives nothing."""

        IN, OUT, PULL_UP, PULL_DOWN = 0, 1, 1, 2

        def __init__(self, name: int | str, mode: int = -1, pull: int = -1, value: int = 0) -> None:
            if name not in range(64):
                raise ValueError("invalid pin")
            self.level = value

        def value(self, level: object = None) -> int:
            self.level = self.level if level is None else int(bool(level))
            return self.level

        def on(self) -> None:
            self.level = 1

        def off(self) -> None:
            self.level = 0

    class UART:
        def __init__(self, port: int, baud: int, **settings: object) -> None:
            while uart_file.read(4096):  # Nobody was listening to these.
                pass

        def readinto(self, block: bytearray) -> int | None:
            return uart_file.readinto(block)

        def deinit(self) -> None:
            pass

    class ADC:
        """Every pin reads the next value of one looping signal."""

        def __init__(self, pin: object) -> None:
            self.value = bytearray(2)
            analog_file.seek(0)

        def read_u16(self) -> int:
            if not analog_file.readinto(self.value):
                analog_file.seek(0)
                analog_file.readinto(self.value)
            return (self.value[1] << 8 | self.value[0]) ^ 0x8000

    class Timer:
        """A thread, which breaks in anywhere, as a hard interrupt does."""

        def __init__(self, number: int) -> None:
            self.callback = None

        def init(
            self, callback: Callable, freq: int = 0, period: int = 0, hard: bool = False
        ) -> None:
            self.callback = callback
            _thread.start_new_thread(self.fire, (1_000_000 // freq if freq else 1000 * period,))

        def fire(self, period_us: int) -> None:
            due_us = time.ticks_us() + period_us
            while callback := self.callback:
                if time.ticks_us() < due_us:
                    time.sleep_us(max(0, due_us - time.ticks_us()))
                else:
                    callback(self)
                    due_us += period_us

        def deinit(self) -> None:
            self.callback = None

    def reset(self) -> None:
        die("USR2")


def mount() -> None:
    vfs.umount("/")
    try:
        vfs.mount(vfs.VfsLfs2(Flash(), progsize=256), "/")
    except OSError:
        vfs.VfsLfs2.mkfs(Flash(), progsize=256)
        vfs.mount(vfs.VfsLfs2(Flash(), progsize=256), "/")
    os.chdir("/")


mount()
sys.path[:] = ["", ".frozen"]
sys.modules["machine"], sys.modules["time"] = Machine(), Time()
if run_main == "1" and "main.py" in os.listdir():
    try:
        with open("main.py") as file:
            exec(file.read(), {"__name__": "__main__"})
    except Exception as error:
        sys.print_exception(error)
