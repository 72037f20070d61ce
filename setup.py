"""Builds the C core. Without a compiler the install goes on, and Myoloop runs on numpy."""

import platform
import sys
from pathlib import Path

from setuptools import Extension, setup

CORE = Path("edge/myoloop_edge/inference/core")


def vector_flags() -> list[str]:
    """What turns on vector instructions that the compiler may not assume. 64-bit Arm needs none.

    32-bit Pi OS compiles for the first Pi, which had no NEON, and may run on a 64-bit kernel.
    """
    machine, is_64_bit = platform.machine(), sys.maxsize > 2**32
    if machine == "x86_64" and is_64_bit:
        return ["-mavx2", "-mbmi", "-mbmi2", "-mlzcnt"]
    if machine.startswith(("arm", "aarch64")) and not is_64_bit:
        return ["-march=armv7-a", "-mfpu=neon"]
    return []


def extension(name: str, source: str, flags: list[str]) -> Extension:
    common = [] if sys.platform == "win32" else ["-O3", "-fvisibility=hidden"]
    return Extension(
        f"myoloop_edge.inference.core.{name}",
        sources=[(CORE / source).as_posix()],
        depends=[path.as_posix() for path in sorted([CORE / "extension.c", *CORE.glob("c/*")])],
        extra_compile_args=common + flags,
        optional=True,
    )


extensions = [extension("_core", "extension.c", [])]
if flags := vector_flags():
    extensions.append(extension("_core_vector", "extension_vector.c", flags))
setup(ext_modules=extensions)
