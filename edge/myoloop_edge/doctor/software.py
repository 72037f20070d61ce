"""Checks of the install: the C core, the extras, their compiled libraries and the compilers."""

import json
import platform
import shutil
import struct
import sys
import sysconfig
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path

import numpy as np

from myoloop_edge.doctor.finding import Finding, Status
from myoloop_edge.inference import core
from myoloop_edge.util.extras import install_command, is_installed, pip_install

_CORE = "myoloop_edge.inference.core._core"
_PYTHON_BITS = 8 * struct.calcsize("P")
_BOARD_COMPILERS = [
    ("arm-none-eabi-gcc", "gcc-arm-none-eabi", "an Arm board"),
    ("riscv64-unknown-elf-gcc", "gcc-riscv64-unknown-elf", "a RISC-V board"),
]
_EXTRAS = {
    "myo": "a Myo",
    "brainflow": "OpenBCI and BrainFlow's other boards",
    "lsl": "Lab Streaming Layer",
    "serial": "an Arduino's lines",
    "board": "a MicroPython board",
    "sync": "syncing with a host",
    "host-lite": "training and recalibration",
}


def check_software() -> Iterator[Finding]:
    # A Pi's kernel may be 64-bit under a 32-bit system, so both are given.
    python = f"{platform.python_version()}, {_PYTHON_BITS}-bit"
    system = f"{platform.system()} {platform.machine()}"
    yield Finding(Status.OK, "Python", f"{python}, on {system}, with numpy {np.__version__}")
    yield _check_core()
    yield from _check_extras()
    yield from _check_libraries()
    yield from _check_board_compilers()


def _check_core() -> Finding:
    try:
        import_module(_CORE)
    except ModuleNotFoundError:
        said = "it is not built, so bundles run many times slower"
        return Finding(Status.FAILED, "C core", said, _build_command())
    except ImportError as error:
        return Finding(Status.FAILED, "C core", f"it does not load ({error})", _build_command())
    if not core.is_available():
        said = "it is built but turned off, so bundles run many times slower"
        return Finding(Status.NOTE, "C core", said, "unset MYOLOOP_CORE")
    return Finding(Status.OK, "C core", "built")


def _build_command() -> str:
    tools = _missing_build_tools()
    install_tools = f"sudo apt install {' '.join(tools)} && " if tools else ""
    return install_tools + _reinstall_command()


def _missing_build_tools() -> list[str]:
    """By the names of their Debian packages."""
    if sys.platform != "linux":
        return []
    has_headers = Path(sysconfig.get_path("include"), "Python.h").is_file()
    present = {"gcc": shutil.which("gcc"), "python3-dev": has_headers}
    return [package for package, is_present in present.items() if not is_present]


def _reinstall_command() -> str:
    """Myoloop is on no package index, so pip is sent to where this copy came from."""
    from importlib.metadata import distributions  # Slow to import, and rarely needed.

    notes = (found.read_text("direct_url.json") for found in distributions(name="myoloop"))
    origin = json.loads(next(filter(None, notes), "{}"))
    url = origin.get("url", "")
    if "vcs_info" in origin:
        source = [f"git+{url}@{origin['vcs_info']['commit_id']}"]
    elif origin.get("dir_info", {}).get("editable"):
        source = ["--editable", url]
    else:  # A wheel would bring the same files again.
        source = [url if url and not url.endswith(".whl") else "PATH/TO/CHECKOUT"]
    options = ["--force-reinstall", "--no-deps", "--no-cache-dir"]
    return pip_install(*options, *source)


def _check_extras() -> Iterator[Finding]:
    installed = [extra for extra in _EXTRAS if is_installed(extra)]
    if installed:
        yield Finding(Status.OK, "extras", ", ".join(installed))
    for extra, purpose in _EXTRAS.items():
        if extra in installed:
            continue
        if extra == "host-lite" and _PYTHON_BITS == 32:  # onnxruntime and LiteRT have no wheels.
            yield Finding(Status.NOTE, extra, f"{purpose} need a 64-bit system")
        else:
            said = f"not installed; it is needed only for {purpose}"
            yield Finding(Status.NOTE, extra, said, install_command(extra))


def _check_libraries() -> Iterator[Finding]:
    """Those that pip installs without complaint on a processor that it has no build for."""
    if is_installed("brainflow"):
        from myoloop_edge.sources.brainflow_board import BUILD_COMMAND, library_fault

        if fault := library_fault():
            yield Finding(Status.FAILED, "brainflow", fault, BUILD_COMMAND)
    if is_installed("lsl"):
        try:
            import_module("pylsl")
        except (RuntimeError, OSError):
            said = "pylsl cannot load liblsl; build that for this machine, and say where it is"
            yield Finding(Status.FAILED, "lsl", said, "export PYLSL_LIB=PATH/TO/liblsl.so")


def _check_board_compilers() -> Iterator[Finding]:
    for program, package, boards in _BOARD_COMPILERS:
        if shutil.which(program):
            yield Finding(Status.OK, "compiler", program)
        else:
            said = f"{program} is not installed; it is needed only to deploy to {boards}"
            yield Finding(Status.NOTE, "compiler", said, f"sudo apt install {package}")
