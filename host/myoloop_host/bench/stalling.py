"""How fast the output follows a signal that stops."""

import os
import queue
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from myoloop_edge import Decision, Pipeline, Signal, run
from myoloop_host.bench.tables import markdown_table

_PAUSE_S = 0.4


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
