"""Builds the core and the link as a MicroPython native module, with nothing but a C compiler.

MicroPython's own linker is in no installable package, and cannot link the compiler's helpers for
64-bit products, which a Cortex-M0 needs. So the ordinary linker makes one position-independent
block of code, and this module wraps it in the .mpy format, version 6.3.
"""

import platform
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from myoloop_bridge.toolchain import SCRIPTS, library_sources, run_tool
from myoloop_edge.util.errors import CheckError, InputError

MODULE = "myoloop_core"

_VERSION, _SUB_VERSION, _SMALL_INT_BITS = 6, 3, 31
_VIPER, _HAS_RELOCATIONS = 2, 0x10
_QSTR_TABLE, _FUNCTION_TABLE, _END = 6, 8, 0xFF
_FUNCTIONS = (
    *("state_bytes", "start", "rehearse", "read", "receive"),
    *("push", "tick", "stop", "gesture_name"),
)
_FLAGS = (
    "-std=c99 -Wall -ffreestanding -fno-tree-loop-distribute-patterns -fno-stack-protector "
    "-fno-asynchronous-unwind-tables"
)
_OPTIMISATION = {False: "-O2", True: "-Os"}  # by whether the module is to be small
_LINK_FLAGS = "-nostdlib -Wl,--build-id=none"
_PIE = "-fpie -Wl,-pie,--no-dynamic-linker"
# RISC-V's bare-metal linker has no -pie. Its code is relative unless the linker "relaxes" it.
_RELATIVE_RISC_V = "-mcmodel=medany -mno-relax -Wl,--no-relax -fno-jump-tables -msmall-data-limit=0"
# Code that is the same when it is linked at both holds no address.
_ORIGINS = (0, 0x12345640)


@dataclass(frozen=True)
class Architecture:
    name: str
    code: int
    word_bytes: int
    tool_prefix: str
    flags: str


# The code has no floating point, so it needs none of a processor's floating-point options.
X64 = Architecture("x64", 2, 8, "", _PIE)
ARMV6M = Architecture("armv6m", 4, 4, "arm-none-eabi-", f"-mthumb -mcpu=cortex-m0 {_PIE}")
ARMV7EMSP = Architecture("armv7emsp", 7, 4, "arm-none-eabi-", f"-mthumb -mcpu=cortex-m4 {_PIE}")
RV32IMC = Architecture(
    "rv32imc", 11, 4, "riscv64-unknown-elf-", f"-march=rv32imc -mabi=ilp32 {_RELATIVE_RISC_V}"
)

# An Arm board also runs the modules of the architectures before its own.
_FOR_BOARD = {2: X64, 4: ARMV6M, 5: ARMV6M, 6: ARMV6M, 7: ARMV7EMSP, 8: ARMV7EMSP, 11: RV32IMC}
_UNSUPPORTED = {0: "no native code", 9: "Xtensa", 10: "Xtensa (ESP32)"}


def find_architecture(mpy: int) -> Architecture:
    """From a board's `sys.implementation._mpy`."""
    version, code = (mpy & 0xFF, mpy >> 8 & 3), mpy >> 10 & 0xF
    if code not in _FOR_BOARD:
        raise InputError(
            f"this MicroPython is built for {_UNSUPPORTED.get(code, f'architecture {code}')}; "
            "Myoloop's module is for Arm Cortex-M and 32-bit RISC-V. For other boards see "
            "`myoloop export --c`"
        )
    if version != (_VERSION, _SUB_VERSION):
        raise InputError(
            f"this MicroPython loads modules of version {version[0]}.{version[1]}; Myoloop's is "
            f"{_VERSION}.{_SUB_VERSION}, so install MicroPython 1.23 to 1.29"
        )
    return _FOR_BOARD[code]


def build_module(architecture: Architecture, small: bool = False) -> bytes:
    """A `small` module has less code, which is slower."""
    return _wrap(build_code(architecture, small), architecture)


@cache
def build_code(architecture: Architecture, small: bool) -> bytes:
    if architecture is X64 and (platform.system(), platform.machine()) != ("Linux", "x86_64"):
        raise InputError("the x64 module can be built only on x86-64 Linux")
    sources, prefix = library_sources(), architecture.tool_prefix
    compiler = [f"{prefix}gcc", *architecture.flags.split()]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run_tool(
            [
                *(*compiler, *_FLAGS.split(), _OPTIMISATION[small], "-c"),
                *sorted({f"-I{path.parent}" for path in sources}),
                *("-include", SCRIPTS / "runtime.h", SCRIPTS / "module.c"),
                *(path for path in sources if path.suffix == ".c"),
            ],
            folder,
        )
        link: list[str | Path] = [*compiler, *_LINK_FLAGS.split(), *sorted(folder.glob("*.o"))]
        link += ["-lgcc", "-o", "elf"]
        codes = set()
        for origin in _ORIGINS:
            run_tool([*link, f"-Wl,--defsym=origin={origin}", "-T", SCRIPTS / "module.ld"], folder)
            run_tool([f"{prefix}objcopy", "-O", "binary", "-j", ".text", "elf", "code"], folder)
            codes.add((folder / "code").read_bytes())
    if len(codes) > 1:
        raise CheckError("the module must have no absolute addresses")
    return codes.pop()


def _wrap(code: bytes, architecture: Architecture) -> bytes:
    """The loader fills in the code's last two words, and then calls its first byte."""
    names = [f"{MODULE}.mpy", *_FUNCTIONS]
    first_table = len(code) // architecture.word_bytes - 2
    return b"".join(
        [
            bytes([ord("M"), _VERSION, architecture.code << 2 | _SUB_VERSION, _SMALL_INT_BITS]),
            _number(len(names)) + _number(0),
            *(_number(len(name) << 1) + name.encode() + b"\0" for name in names),
            _number(len(code) << 3 | _VIPER) + code + _number(_HAS_RELOCATIONS),
            bytes([_FUNCTION_TABLE << 1 | 1]) + _number(first_table << 1),
            bytes([_QSTR_TABLE << 1, _END]),
        ]
    )


def _number(value: int) -> bytes:
    """Seven bits a byte, the highest first. All bytes but the last have their top bit set."""
    shifts = range((max(value.bit_length(), 1) - 1) // 7 * 7, -1, -7)
    return bytes(value >> shift & 0x7F | (0x80 if shift else 0) for shift in shifts)
