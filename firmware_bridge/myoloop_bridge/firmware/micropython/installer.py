"""The board's part of a deployment. It runs in the REPL after myoloop.py, and is never stored."""
# ruff: noqa: F821

import gc
import json
import os
import sys

import machine

GUARD_S = 10
guard_state = [0, 0]

# Frequent collections keep what survives at one end of the heap, and the rest in one piece.
gc.collect()
gc.threshold(4096)


def guard(_: object) -> None:
    """Start the model again if the host goes away. Whatever a host asks for takes some memory."""
    used = gc.mem_alloc()
    guard_state[1] = guard_state[1] + 1 if used == guard_state[0] else 0
    guard_state[0] = used
    if guard_state[1] >= GUARD_S:
        machine.reset()


try:
    guard_timer = machine.Timer(-1)
    guard_timer.init(period=1000, callback=guard)
except (AttributeError, ValueError):
    pass  # With no virtual timer the old model starts at the next reset.


def listing(folder: str) -> list[str]:
    try:
        return [folder + "/" + name for name in os.listdir(folder)]
    except OSError:
        return []


def largest_block() -> int:
    low, high = 0, gc.mem_free()
    while high - low > 256:
        gc.collect()
        try:
            bytearray((low + high) // 2)
            low = (low + high) // 2
        except MemoryError:
            high = (low + high) // 2
    return low


def main_program() -> str:
    """Whether main.py is "empty" but for comments, "starts" Myoloop, or is something "else"."""
    try:
        with open("main.py", "rb") as file:
            code = [line.split(b"#")[0].strip() for line in file]
    except OSError:
        code = []
    return (
        "starts" if any(b"myoloop" in line for line in code) else "else" if any(code) else "empty"
    )


def last_generation() -> int:
    return max([0] + [one["generation"] for _, one in manifests()])


def survey() -> None:
    active, ready = None, {}
    for slot, manifest in whole_slots():
        active, ready = slot, manifest
        break
    spare = SLOTS[active == SLOTS[0]]
    disk = os.statvfs(os.getcwd())
    spare_blocks = sum(-(-os.stat(path)[6] // disk[0]) for path in listing(spare))
    found = {
        "mpy": getattr(sys.implementation, "_mpy", 0),
        "format": max([FORMAT] + [one.get("format", 0) for _, one in manifests()]),
        "generation": last_generation(),
        "signal": ready.get("signal"),
        "spare": spare,
        "main": main_program(),
        "block_bytes": disk[0],
        "flash_bytes": (disk[3] + spare_blocks) * disk[0],
    }
    gc.collect()
    found["ram_bytes"] = gc.mem_free()
    found["largest_bytes"] = largest_block()
    print(json.dumps(found))


def prepare(slot: str, generation: int) -> None:
    if generation != last_generation():
        raise ValueError("something else has updated the board meanwhile")
    for path in sorted(listing(slot), key=lambda path: not path.endswith("/ready.json")):
        os.remove(path)
    if slot not in os.listdir():
        os.mkdir(slot)


def commit(slot: str, ready: dict, loose: dict[str, str]) -> None:
    """Check the copies and the model, move the `loose` files out of the slot, and switch."""
    for files in (ready["files"], loose):
        if name := damaged(slot, files):
            raise ValueError("the copy of " + name + " has the wrong hash")
    load(slot, ready["signal"]).close()
    for name in sorted(loose, reverse=True):  # myoloop.py comes before the main.py that needs it.
        if damaged(".", {name: loose[name]}):
            os.rename(slot + "/" + name, name)
        else:
            os.remove(slot + "/" + name)
    with open(slot + "/ready.json", "w") as file:
        file.write(json.dumps(ready))
    if hasattr(os, "sync"):
        os.sync()
