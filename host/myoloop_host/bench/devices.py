"""How fast large text files convert, and how fast the output follows a signal that stops."""

import os
import queue
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from myoloop_edge import Decision, Pipeline, Signal, run
from myoloop_edge.simulator import GESTURES, Wearing
from myoloop_host.bench.resources import measure_command
from myoloop_host.bench.tables import markdown_table

_PAUSE_S = 0.4


def conversion_costs(megabytes: int) -> Iterator[str]:
    """Convert a Myo's short integers, and volts with a time column and labels as words."""
    recording = Wearing().record(20)
    assert recording.label is not None
    emg, label = recording.signal.emg, recording.label.tolist()
    bytes_only = zip((emg // 40).tolist(), label, strict=True)
    volts = enumerate(zip((emg * 1.37e-6).tolist(), label, strict=True))
    kinds = {
        "Whole numbers": ("", [f"{','.join(map(str, row))},{code}\n" for row, code in bytes_only]),
        "Volts and words": (
            f"time,{','.join(f'emg{n}' for n in range(1, 9))},label\n",
            [
                f"{n / 200:.3f},{','.join(f'{one:.5e}' for one in row)},{GESTURES[code]}\n"
                for n, (row, code) in volts
            ],
        ),
    }
    columns = {}
    with tempfile.TemporaryDirectory() as folder:
        text, stored = Path(folder, "signal.csv"), Path(folder, "signal.npz")
        for title, (header, lines) in kinds.items():
            piece = "".join(lines).encode()
            repeats = -(-megabytes * 10**6 // len(piece))
            with text.open("wb") as file:
                file.writelines([header.encode(), *[piece] * repeats])
            before_s = sum(os.times()[2:4])
            cost = measure_command(["convert", text, "-o", stored, "--rate", "200"])
            columns[title] = {
                "Text, MB": f"{text.stat().st_size / 1e6:.0f}",
                "Lines, millions": f"{repeats * len(lines) / 1e6:.1f}",
                "Time, s": f"{cost.seconds:.1f}",
                "Processor time, s": f"{sum(os.times()[2:4]) - before_s:.1f}",
                "Peak memory, MB": f"{cost.peak_mb:.0f}",
            }
    return markdown_table(columns)


def stall_delays(bundle: Path, signal: Signal, stalls: int) -> Iterator[str]:
    """Play a recording as lines on a pseudo-terminal. Pause it whenever a gesture is decided."""
    pipeline = Pipeline.load(bundle)
    emg = signal.rescaled(pipeline.scale).emg
    heard: queue.SimpleQueue[tuple[float, Decision]] = queue.SimpleQueue()
    board, port = os.openpty()
    os.set_blocking(board, False)
    delays_ms: dict[str, list[float]] = {"Stop to no decision": [], "Return to a gesture": []}
    stopping, returning = delays_ms.values()
    done = threading.Event()

    def play() -> None:
        row, resumed, due = 0, 0.0, time.monotonic()
        while len(returning) < stalls and not done.wait(max(0, due - time.monotonic())):
            with suppress(BlockingIOError):
                os.write(board, " ".join(map(str, emg[row % len(emg)])).encode() + b"\n")
            row, due, sent = row + 1, due + 1 / signal.rate_hz, time.monotonic()
            when, decision = (0.0, None) if heard.empty() else heard.get()
            if decision and decision.gesture and when > resumed:
                returning.extend([1000 * (when - resumed)] if resumed else [])
                time.sleep(_PAUSE_S)
                while (told := heard.get())[1].start != told[1].end:
                    pass
                stopping.append(1000 * (told[0] - sent))
                resumed = due = time.monotonic()
        done.set()

    def listen(decision: Decision) -> None:
        heard.put((time.monotonic(), decision))
        if done.is_set():
            raise EOFError

    threading.Thread(target=play, daemon=True).start()
    try:
        with suppress(EOFError):
            run(pipeline, f"lines:{os.ttyname(port)}", listen, seconds=5 * stalls + 10)
    finally:
        done.set()
    return markdown_table(
        {
            title: {"Median, ms": f"{np.median(values):.0f}", "Longest, ms": f"{max(values):.0f}"}
            for title, values in delays_ms.items()
            if values
        }
    )
