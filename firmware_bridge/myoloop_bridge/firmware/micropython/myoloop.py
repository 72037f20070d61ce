"""Starts the newest slot that is whole. A slot counts once its ready.json exists and is right."""

import binascii
import gc
import hashlib
import json
import os
import sys

TYPE_CHECKING = False  # MicroPython skips annotations, and has no `typing`.
if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

SLOTS = ("myoloop_a", "myoloop_b")
FORMAT = 1
COLLECT_BYTES = 4096


def collect_every(allocated_bytes: int) -> int:
    """Frequent collections keep what survives at one end of the heap, and the rest in one piece.

    Returns the setting that held before.
    """
    gc.collect()
    if not hasattr(gc, "threshold"):  # SAMD has none.
        return -1
    before = gc.threshold()
    gc.threshold(allocated_bytes)
    return before


def digest(path: str) -> str:
    total, block = hashlib.sha256(), bytearray(512)
    with open(path, "rb") as file:
        while count := file.readinto(block):
            total.update(block if count == len(block) else block[:count])
    return binascii.hexlify(total.digest()).decode()


def damaged(slot: str, files: dict[str, str]) -> str | None:
    """The first file that lacks its hash, if any."""
    for name in files:
        try:
            if digest(slot + "/" + name) != files[name]:
                return name
        except OSError:
            return name


def manifests() -> list[tuple[str, dict]]:
    found = []
    for slot in SLOTS:
        try:
            with open(slot + "/ready.json") as file:
                ready = json.load(file)
            found.append((ready["generation"], slot, ready))
        except (OSError, ValueError, LookupError, TypeError):
            pass
    return [one[1:] for one in sorted(found, reverse=True)]


def whole_slots() -> Iterator[tuple[str, dict]]:
    for slot, ready in manifests():
        if ready.get("format") == FORMAT and not damaged(slot, ready["files"]):
            yield slot, ready


def load(slot: str, signal: dict) -> object:
    """The large blocks come first, since compiling the firmware leaves the heap in pieces."""
    gc.collect()
    image = bytearray(os.stat(slot + "/model.bin")[6])
    with open(slot + "/model.bin", "rb") as file:
        file.readinto(image)
    sys.path.insert(0, slot)
    try:
        state = bytearray(__import__("myoloop_core").state_bytes(image))
        firmware = __import__("myoloop_firmware")
        if hasattr(firmware, "TAKES_STATE"):
            return firmware.Firmware(image, signal, state)
        state = None  # An older slot's firmware makes its own.
        return firmware.Firmware(image, signal)
    finally:
        sys.path.pop(0)
        for name in ("myoloop_firmware", "myoloop_core"):
            sys.modules.pop(name, None)


def run(
    on_decision: Callable[[str | None, float], object] | None = None,
    on_awake: Callable[[bool], object] | None = None,
) -> None:
    """Run until a host asks for the REPL. Calls `on_decision(gesture, intensity)`.

    Calls `on_awake(awake)` before the first decision, and whenever the model wakes or falls asleep.
    """
    usual = collect_every(COLLECT_BYTES)  # As when the installer tried the model.
    for slot, ready in whole_slots():
        try:
            firmware = load(slot, ready["signal"])
        except Exception as error:
            print("myoloop: cannot start", slot, repr(error))
        else:
            collect_every(usual)
            firmware.on_awake = on_awake  # An older slot's `run` takes no such argument.
            return firmware.run(on_decision)
    collect_every(usual)
    print("myoloop: no model; run `myoloop deploy`")
