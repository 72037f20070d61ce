"""What a model costs on an emulated Cortex-M. These are instructions, not cycles."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from myoloop_bridge.c_export import write_c
from myoloop_bridge.client import Client
from myoloop_bridge.emulators import QemuBoard
from myoloop_bridge.protocol import Option
from myoloop_bridge.toolchain import require, run_tool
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


def measure(bundle: Bundle, emg: Array, cortex: str = "m4") -> Cost:
    """Run the exported firmware on short pieces from all over this int16 signal.

    QEMU's board is a Cortex-M4, which also runs what is compiled for `cortex="m0plus"`.
    """
    require("arm-none-eabi-gcc")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_c(bundle, folder)
        run_tool(["make", "firmware.elf", f"CORTEX={cortex}"], folder)
        sizes = run_tool(["arm-none-eabi-size", "firmware.elf"], folder)
        text, data = map(int, sizes.splitlines()[1].split()[:2])
        with QemuBoard(folder / "firmware.elf") as board, Client(board.port) as client:
            instructions = _slowest_hop(client, bundle, emg)
            return Cost(instructions, client.info().memory_bytes, text + data)


def _slowest_hop(client: Client, bundle: Bundle, emg: Array) -> int:
    """In the signal's second half the channels are turned, so that the tracker has to move."""
    settings, work = bundle.settings, []
    length = settings.window + _HOPS_A_PIECE * settings.hop
    for start in range(0, len(emg) - length + 1, max(length, len(emg) // _PIECES)):
        client.configure(Option.RESTART, stall_ms=0)
        piece = np.roll(emg[start : start + length], 2 * (2 * start > len(emg)), axis=1)
        # A stream's first window takes several hops.
        windows = client.replay(piece, settings.rate_hz)[1:]
        work += [window.work for window in windows]
    return max(work)


def report(bundles: Mapping[str, Bundle], emg: Array) -> dict[str, dict[str, str]]:
    """A column for each bundle, from row titles to cells. The first is also run on a Cortex-M0+."""
    columns: dict[str, dict[str, str]] = {}
    for name, bundle in bundles.items():
        cost, frozen = measure(bundle, emg), measure(bundle.frozen(), emg)
        m0plus = "" if columns else f"{measure(bundle, emg, 'm0plus').instructions:,}"
        columns[name] = {
            "Cortex-M4 instructions a hop": f"{cost.instructions:,}",
            "Cortex-M4 instructions, frozen": f"{frozen.instructions:,}",
            "Cortex-M0+ instructions a hop": m0plus,
            "Cortex-M4 RAM, bytes": f"{cost.ram_bytes:,}",
            "Cortex-M4 RAM, frozen": f"{frozen.ram_bytes:,}",
            "Cortex-M4 flash, bytes": f"{cost.flash_bytes:,}",
        }
    return columns
