"""The firmware's sources, and the programs that build and run them."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from myoloop_edge.inference.core import SOURCE_FOLDER
from myoloop_edge.util.errors import CheckError, InputError

FIRMWARE = Path(__file__).parent / "firmware"
SCRIPTS = FIRMWARE / "micropython"

_DEBIAN_PACKAGES = {
    "arm-none-eabi-gcc": "gcc-arm-none-eabi",
    "arm-none-eabi-objcopy": "gcc-arm-none-eabi",
    "arm-none-eabi-size": "gcc-arm-none-eabi",
    "objcopy": "binutils",
    "riscv64-unknown-elf-gcc": "gcc-riscv64-unknown-elf",
}


def library_sources() -> list[Path]:
    """The C files and headers of the core and the link."""
    return sorted([*SOURCE_FOLDER.glob("*.[ch]"), *FIRMWARE.glob("link/*.[ch]")])


def require(program: str) -> str:
    if not shutil.which(program):
        package = _DEBIAN_PACKAGES.get(program, program)
        raise InputError(f"{program} is not installed; on Debian, run apt install {package}")
    return program


def run_tool(command: Sequence[str | Path], folder: Path) -> str:
    require(str(command[0]))
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        raise CheckError(f"{command[0]} failed: {' '.join(done.stderr.split())[:500]}")
    return done.stdout
