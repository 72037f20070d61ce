"""Builds the C core. Without a compiler the install goes on, and Myoloop runs on numpy."""

import sys
from pathlib import Path

from setuptools import Extension, setup

CORE = Path("edge/myoloop_edge/inference/core")

setup(
    ext_modules=[
        Extension(
            "myoloop_edge.inference.core._core",
            sources=[(CORE / "extension.c").as_posix()],
            depends=[path.as_posix() for path in sorted(CORE.glob("c/*"))],
            extra_compile_args=[] if sys.platform == "win32" else ["-O3", "-fvisibility=hidden"],
            optional=True,
        )
    ]
)
