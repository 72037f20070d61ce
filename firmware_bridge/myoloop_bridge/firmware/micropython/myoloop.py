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
    gc.collect()
    image = bytearray(os.stat(slot + "/model.bin")[6])  # First, while the heap is in one piece.
    with open(slot + "/model.bin", "rb") as file:
        file.readinto(image)
    sys.path.insert(0, slot)
    try:
        return __import__("myoloop_firmware").Firmware(image, signal)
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
    for slot, ready in whole_slots():
        try:
            firmware = load(slot, ready["signal"])
        except Exception as error:
            print("myoloop: cannot start", slot, repr(error))
        else:
            firmware.on_awake = on_awake  # An older slot's `run` takes no such argument.
            return firmware.run(on_decision)
    print("myoloop: no model; run `myoloop deploy`")
