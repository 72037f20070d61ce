"""Makes MicroPython's Unix port a board: flash with a filesystem, and the modules of a real port.

It runs before the REPL, with a folder, the UART's descriptor, and whether to run main.py.
"""

import gc
import os
import struct
import sys

import vfs

sys.path.insert(0, sys.argv[-4].rpartition("/")[0])

from board_console import Stdin, Stdout, UsbVcp
from board_machine import Machine, Time
from board_setup import FOLDER, PLATFORM, PROFILE, Module, die
from board_timers import PybTimer

BLOCK_BYTES = 512 if PROFILE["fat"] else 4096
flash_file, fuse_file = open(FOLDER + "/flash", "r+b"), open(FOLDER + "/fuse", "r+b")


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


def mount() -> None:
    kind, settings = (vfs.VfsFat, {}) if PROFILE["fat"] else (vfs.VfsLfs2, {"progsize": 256})
    vfs.umount("/")
    try:
        vfs.mount(kind(Flash(), **settings), "/")
    except OSError:
        kind.mkfs(Flash(), **settings)
        vfs.mount(kind(Flash(), **settings), "/")
    os.chdir("/")


def replace_modules() -> None:
    about = Module(sys.implementation, version=tuple(PROFILE["version"]), _machine=PROFILE["chip"])
    stdout = Stdout()
    sys.modules["machine"], sys.modules["time"] = Machine(stdout), Time()
    sys.modules["sys"] = Module(
        sys, platform=PLATFORM, implementation=about, stdin=Stdin(), stdout=stdout
    )
    if PLATFORM == "samd":
        sys.modules["gc"] = Module(
            None, collect=gc.collect, mem_alloc=gc.mem_alloc, mem_free=gc.mem_free
        )
    if PLATFORM == "pyboard":
        usb = {} if PROFILE["console_baud"] else {"USB_VCP": lambda: UsbVcp(stdout)}
        sys.modules["pyb"] = Module(None, Timer=PybTimer, **usb)


mount()
sys.path[:] = ["", ".frozen"]
replace_modules()
if sys.argv[-1] == "1" and "main.py" in os.listdir():
    try:
        with open("main.py") as file:
            exec(file.read(), {"__name__": "__main__"})
    except Exception as error:
        sys.print_exception(error)
