"""The board's part of a deployment. It runs in the REPL after myoloop.py, and is never stored."""
# ruff: noqa: F821

import gc
import json
import os
import sys
import time

import machine

GUARD_S = 10
TIMED_HOPS = 9
guard_state = [0, 0]

collect_every(COLLECT_BYTES)


def guard(_: object) -> None:
    """Start the model again if the host goes away. Whatever a host asks for takes some memory."""
    used = gc.mem_alloc()
    guard_state[1] = guard_state[1] + 1 if used == guard_state[0] else 0
    guard_state[0] = used
    if guard_state[1] >= GUARD_S:
        machine.reset()


try:
    if sys.platform == "nrf":
        guard_timer = machine.Timer(4, period=1_000_000, callback=guard)
        guard_timer.start()
    else:
        guard_timer = machine.Timer(0 if sys.platform == "esp32" else -1)
        guard_timer.init(period=1000, callback=guard)
except (AttributeError, ValueError):
    pass  # With no such timer the old model starts at the next reset.


def listing(folder: str) -> list[str]:
    try:
        return [folder + "/" + name for name in os.listdir(folder)]
    except OSError:
        return []


def contents(slot: str) -> list[str]:
    return [path for path in listing(slot) if not path.endswith("/ready.json")]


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
    # With no whole slot, the newest manifest still says how the board is wired.
    kept, ready, whole = SLOTS[1], {}, False
    for slot, manifest in reversed(manifests()):
        kept, ready = slot, manifest
    for slot, manifest in whole_slots():
        kept, ready, whole = slot, manifest, True
        break
    spare = SLOTS[kept == SLOTS[0]]
    disk = os.statvfs(os.getcwd())

    def blocks(paths: list[str]) -> int:
        return sum(-(-os.stat(path)[6] // disk[0]) for path in paths)

    found = {
        "format": max([FORMAT] + [one.get("format", 0) for _, one in manifests()]),
        "generation": last_generation(),
        "signal": ready.get("signal"),
        "spare": spare,
        "kept": kept,
        "kept_files": list(ready["files"]) if whole else [],
        "kept_bytes": blocks(contents(kept)) * disk[0],
        "main": main_program(),
        "block_bytes": disk[0],
        "flash_bytes": (disk[3] + blocks(listing(spare))) * disk[0],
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


def evict(slot: str) -> None:
    """Its manifest stays, so that the wiring is kept, and its files can be put back."""
    for path in contents(slot):
        os.remove(path)


def check_rate(adc: object) -> None:
    for _ in range(50 + 300 * adc.span // adc.rate):
        if adc.span_us:
            break
        time.sleep_ms(10)
    else:
        raise ValueError("the timer does not fire; choose another with timer=N")
    adc.update_rate()
    if adc.rate_mhz != 1000 * adc.rate:
        raise ValueError(
            f"the board samples at {round(adc.rate_mhz / 1000)} Hz in place of {adc.rate}; "
            "a timer that counts whole milliseconds can do 1000, 500, 333, 250 or 200"
        )


def time_hop(firmware: object) -> int:
    """The median, in microseconds, with the input's interrupts running."""
    firmware.rehearse()  # The first window takes several hops.
    times_us = []
    for _ in range(TIMED_HOPS):
        before_us = time.ticks_us()
        firmware.rehearse()
        times_us.append(time.ticks_diff(time.ticks_us(), before_us))
        gc.collect()
        guard_state[1] = 0
    return sorted(times_us)[TIMED_HOPS // 2]


def try_out(slot: str, signal: dict, most_us: int | None) -> None:
    """Run the self-test, open the input, and print how long a hop takes."""
    firmware = load(slot, signal)
    try:
        if signal["kind"] == "adc":
            check_rate(firmware.input)
        hop_us = 0 if most_us is None else time_hop(firmware)
    finally:
        firmware.close()
    if most_us is not None and hop_us > most_us:
        raise ValueError(
            f"the board is too slow for this model: a hop takes {hop_us / 1000:.1f} ms, and "
            f"may take {most_us / 1000:.1f}; use a faster board, or train with the default "
            "--features and --network"
        )
    print(hop_us)


def commit(slot: str, ready: dict, loose: dict[str, str], most_us: int | None) -> None:
    """Check the copies and the model, move the `loose` files out of the slot, and switch."""
    for files in (ready["files"], loose):
        if name := damaged(slot, files):
            raise ValueError("the copy of " + name + " has the wrong hash")
    try_out(slot, ready["signal"], most_us)
    for name in sorted(loose, reverse=True):  # myoloop.py comes before the main.py that needs it.
        if damaged(".", {name: loose[name]}):
            os.rename(slot + "/" + name, name)
        else:
            os.remove(slot + "/" + name)
    with open(slot + "/ready.json", "w") as file:
        file.write(json.dumps(ready))
    if hasattr(os, "sync"):
        os.sync()
