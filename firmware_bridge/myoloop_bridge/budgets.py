"""What a model costs on the emulated Cortex-M4. These are instructions, not cycles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from myoloop_bridge.client import Client
from myoloop_bridge.emulators import QemuBoard
from myoloop_bridge.protocol import Option
from myoloop_bridge.toolchain import run_tool
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.util.arrays import Array

# A piece is long enough for the tracker to find a hold in it, and to search.
_PIECES, _HOPS_A_PIECE = 12, 26


@dataclass(frozen=True)
class Cost:
    instructions: int
    """Of the slowest hop, from filter to decision."""
    ram_bytes: int
    """Of the whole firmware: every variable, the protocol's buffers, and the deepest stack."""
    flash_bytes: int
    """Code and model."""


def measure(bundle: Bundle, emg: Array) -> Cost:
    """Run the exported firmware on short pieces from all over this int16 signal.

    In its second half the channels are turned, so that the tracker's move is among the hops.
    """
    settings = bundle.settings
    length = settings.window + _HOPS_A_PIECE * settings.hop
    with QemuBoard(bundle) as board, Client(board.port) as client:
        work = []
        for start in range(0, len(emg) - length + 1, max(length, len(emg) // _PIECES)):
            client.configure(Option.RESTART, stall_ms=0)
            piece = np.roll(emg[start : start + length], 2 * (2 * start > len(emg)), axis=1)
            # A stream's first window takes several hops.
            windows = client.replay(piece, settings.rate_hz)[1:]
            work += [window.work for window in windows]
        sizes = run_tool(["arm-none-eabi-size", board.firmware], board.firmware.parent)
        text, data = map(int, sizes.splitlines()[1].split()[:2])
        return Cost(max(work), client.info().memory_bytes, text + data)


def report(bundles: Mapping[str, Bundle], emg: Array) -> dict[str, dict[str, str]]:
    """A column for each bundle, from row titles to cells."""
    costs = {name: measure(bundle, emg) for name, bundle in bundles.items()}
    return {
        name: {
            "Cortex-M4 instructions a hop": f"{cost.instructions:,}",
            "Cortex-M4 RAM, bytes": f"{cost.ram_bytes:,}",
            "Cortex-M4 flash, bytes": f"{cost.flash_bytes:,}",
        }
        for name, cost in costs.items()
    }
