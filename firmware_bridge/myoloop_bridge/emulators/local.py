"""The Pi runtime as a board."""

import os
import sys

from myoloop_bridge.emulators.relay import EmulatedBoard
from myoloop_edge.util.files import PathLike


class LocalBoard(EmulatedBoard):
    def __init__(self, bundle: PathLike, runtime: str | None = None, counted: int = 0) -> None:
        arguments = [os.fspath(bundle), runtime or "", str(counted)]
        super().__init__([sys.executable, "-m", "myoloop_bridge.device", *arguments])
