"""Puts a bundle on a MicroPython board, in such a way that some whole model always starts."""

import hashlib
import json
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from myoloop_bridge import native, repl
from myoloop_bridge.protocol import Info, model_id
from myoloop_bridge.signals import HOST, Wiring, check_signal, describe_signal, parse_signal
from myoloop_bridge.toolchain import FIRMWARE
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.core.image import bundle_image, memory_bytes
from myoloop_edge.util.errors import CheckError, InputError
from myoloop_edge.util.files import PathLike, check_version

SLOT_FORMAT = 1

_SCRIPTS = FIRMWARE / "micropython"
# Beside the module and the model: the firmware's bytecode and buffers, and room for its garbage.
_FIRMWARE_RAM_BYTES = 32 << 10
# For the slot's folder, ready.json, and littlefs's copies of a block that it changes.
_SPARE_BLOCKS = 5


@dataclass(frozen=True)
class Deployment:
    """What `deploy` returns.

    Attributes:
        slot: The folder on the board that holds the new model.
        model: The checksum by which the board names its model; 0 for none.
        architecture: The processor that the C core was built for.
        signal: Where the board gets its signal, in words.
        flash_bytes: How much flash the deployment needs.
        ram_bytes: How much RAM it needs.
        running: False if the board has a main.py of its own that does not start Myoloop.
    """

    slot: str
    model: int
    architecture: str
    signal: str
    flash_bytes: int
    ram_bytes: int
    running: bool


def deploy(
    bundle: PathLike | None,
    port: str,
    *,
    signal: str | None = None,
    progress: Callable[[str], None] | None = None,
) -> Deployment:
    """Copy a bundle to a MicroPython board's spare slot, verify it, switch to it and restart.

    Args:
        bundle: The bundle's path. With None, the board only forwards its signal.
        port: The board's serial port, such as "/dev/ttyACM0".
        signal: Where the board gets its signal: "host", "uart:N" or "adc:PIN+PIN,rate=HZ". By
            default the board keeps its setting.
        progress: Called with each step, in words.

    Returns:
        What is now on the board.

    Raises:
        InputError: The bundle, the port or the signal cannot be used. Nothing was changed.
        CheckError: The board failed on the way. It still has a whole model, if it had one.
    """
    loaded = None if bundle is None else Bundle.load(bundle)
    wiring = None if signal is None else parse_signal(signal)
    with tempfile.TemporaryDirectory(prefix="myoloop-") as name:
        folder = Path(name)
        board = _survey(port, folder)
        architecture = native.find_architecture(board["mpy"])
        wiring = wiring or board["signal"] or HOST
        if loaded:
            check_signal(wiring, loaded.settings)

        files = {
            f"{native.MODULE}.mpy": native.build_module(architecture),
            "myoloop_firmware.py": (_SCRIPTS / "myoloop_firmware.py").read_bytes(),
            "model.bin": bundle_image(loaded) if loaded else b"",
        }
        names = ["myoloop.py", *(["main.py"] if board["main"] == "empty" else [])]
        loose = {name: (_SCRIPTS / name).read_bytes() for name in names}
        flash_bytes, ram_bytes = _check_fit(board, files | loose, loaded, wiring)

        if progress:
            progress(f"Copying {sum(map(len, files.values())):,} bytes to {board['spare']}")
        _install(port, folder, board, wiring, files, loose)

    model, running = model_id(loaded) if loaded else 0, board["main"] != "else"
    greeting = repl.restart(port, repl.SILENCE_S if running else 0)
    if running and not (isinstance(greeting, Info) and greeting.model == model):
        cause = "the old model started" if isinstance(greeting, Info) else greeting or "silence"
        raise CheckError(f"the board verified the model, but main.py did not start it: {cause}")
    words = describe_signal(wiring)
    return Deployment(
        board["spare"], model, architecture.name, words, flash_bytes, ram_bytes, running
    )


def _in_repl(port: str, folder: Path, commands: Sequence[Sequence[str]], step: str) -> str:
    scripts = [("run", _SCRIPTS / name) for name in ("myoloop.py", "installer.py")]
    return repl.visit(port, [*scripts, *commands], folder, step)


def _survey(port: str, folder: Path) -> dict[str, Any]:
    output = _in_repl(port, folder, [("exec", "survey()")], "cannot look at the board")
    board: dict[str, Any] = json.loads(output.splitlines()[-1])
    # The wearer keeps the old model while the module is built, and if the new one is refused.
    repl.restart(port, 0.2 if board["main"] == "else" else repl.SILENCE_S)
    check_version("board's slot", board["format"], SLOT_FORMAT)
    return board


def _check_fit(
    board: dict[str, Any], files: dict[str, bytes], bundle: Bundle | None, wiring: Wiring
) -> tuple[int, int]:
    block, image = board["block_bytes"], len(files["model.bin"])
    # littlefs keeps a few pointers in each block.
    flash = block * (_SPARE_BLOCKS + sum(-(-len(data) // (block - 8)) for data in files.values()))
    ram = image + len(files[f"{native.MODULE}.mpy"]) + _FIRMWARE_RAM_BYTES
    ram += memory_bytes(bundle) if bundle else 0
    if wiring["kind"] == "adc":
        ram += 4 * len(wiring["settings"]["pins"]) * wiring["settings"]["rate"] // 5
    for what, needed, free in (
        ("flash", flash, board["flash_bytes"]),
        ("RAM", ram, board["ram_bytes"]),
        ("RAM in one piece", image, board["largest_bytes"]),
    ):
        if needed > free:
            raise InputError(
                f"the bundle does not fit: it needs {needed:,} bytes of {what}, and the board has "
                f"{free:,} free (the model is {image:,} bytes)"
            )
    return flash, ram


def _install(
    port: str,
    folder: Path,
    board: dict[str, Any],
    wiring: Wiring,
    files: dict[str, bytes],
    loose: dict[str, bytes],
) -> None:
    slot, everything = board["spare"], files | loose
    for name, data in everything.items():
        (folder / name).write_bytes(data)
    ready = {
        "format": SLOT_FORMAT,
        "generation": board["generation"] + 1,
        "signal": wiring,
        "files": _digests(files),
    }
    commands = [
        ("exec", f"prepare({slot!r}, {board['generation']})"),
        ("fs", "cp", "-f", *everything, f":{slot}/"),
        ("exec", f"commit({slot!r}, {ready!r}, {_digests(loose)!r})"),
    ]
    _in_repl(port, folder, commands, "the update failed, and the board keeps its last whole model")


def _digests(files: dict[str, bytes]) -> dict[str, str]:
    return {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
