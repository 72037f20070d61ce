"""Says what a board's MicroPython is. It runs in the REPL, and needs no module but `sys`."""

import sys


def lacking_modules() -> list[str]:
    lacking = [] if hasattr(getattr(sys, "stdin", None), "buffer") else ["sys.stdin.buffer"]
    for name in ("array", "binascii", "hashlib", "json", "machine", "os", "select", "time"):
        try:
            __import__(name)
        except ImportError:
            lacking.append(name)
    return lacking


def probe() -> None:
    about = sys.implementation
    chip, mpy = getattr(about, "_machine", ""), getattr(about, "_mpy", 0)
    print(repr((about.name, about.version[:3], sys.platform, chip, mpy, lacking_modules())))
