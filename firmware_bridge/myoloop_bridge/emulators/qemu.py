"""The bare-metal firmware on QEMU's Cortex-M4."""

import os
import tempfile
from pathlib import Path

from myoloop_bridge.c_export import write_c
from myoloop_bridge.emulators.relay import EmulatedBoard
from myoloop_bridge.toolchain import require, run_tool
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.files import PathLike

# mps2.c turns time into instructions, which is right only with this shift. The multiplexer, with
# its escape character out of reach, is there for its buffer, which triples the UART's speed.
_OPTIONS = (
    "-M mps2-an386 -display none -monitor none -nic none -icount shift=6 "
    "-chardev stdio,id=host,signal=off,mux=on -echr 256 -serial chardev:host"
)


def build_firmware(folder: PathLike) -> Path:
    """Build what `myoloop export --c` wrote, with its own Makefile."""
    require("arm-none-eabi-gcc")
    run_tool(["make", "firmware.elf"], Path(folder))
    return Path(folder, "firmware.elf")


class QemuBoard(EmulatedBoard):
    def __init__(self, firmware: Bundle | PathLike) -> None:
        qemu = require("qemu-system-arm")
        folder = tempfile.TemporaryDirectory(prefix="myoloop-")
        if isinstance(firmware, Bundle):
            write_c(firmware, folder.name)
            firmware = build_firmware(folder.name)
        self.firmware = Path(firmware)
        super().__init__([qemu, *_OPTIONS.split(), "-kernel", os.fspath(firmware)])
        self._cleanup.enter_context(folder)
