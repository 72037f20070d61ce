"""Mounts a filesystem in RAM, and makes a `machine` with a hard timer and pins that count up."""
# ruff: noqa: F821

import os
import sys

import vfs

FAT = hasattr(vfs, "VfsFat")
BLOCK_BYTES = 512 if FAT else 4096
memory = memoryview(flash)


class Flash:
    def readblocks(self, block, into, offset=0):
        start = block * BLOCK_BYTES + offset
        into[:] = memory[start : start + len(into)]

    def writeblocks(self, block, data, offset=0):
        start = block * BLOCK_BYTES + offset
        memory[start : start + len(data)] = data

    def ioctl(self, request, _):
        return {4: len(flash) // BLOCK_BYTES, 5: BLOCK_BYTES}.get(request, 0)


class Machine:
    Pin = int

    class ADC:
        def __init__(self, pin):
            self.value = pin

        def read_u16(self):
            self.value = (self.value + 1) & 0xFFFF
            return self.value

    class Timer:
        """A soft one never fires."""

        def __init__(self, _):
            self.waited_ms = 0

        def init(self, callback, freq=0, period=0, hard=False):
            if hard:
                self.callback, self.period_ms = callback, max(1, 1000 // freq)
                each_millisecond(self.tick)

        def tick(self):
            self.waited_ms = (self.waited_ms + 1) % self.period_ms
            if not self.waited_ms:
                self.callback(self)

        def deinit(self):
            each_millisecond(None)


filesystem = vfs.VfsFat if FAT else vfs.VfsLfs2
if not any(memory[:8192]):
    filesystem.mkfs(Flash())
vfs.mount(filesystem(Flash()), "/")
os.chdir("/")
sys.modules["machine"] = Machine
