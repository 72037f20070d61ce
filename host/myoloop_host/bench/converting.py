"""How fast large text files convert."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from myoloop_edge.data.simulator import GESTURES, Wearing
from myoloop_host.bench.resources import measure_command
from myoloop_host.bench.tables import markdown_table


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
                f"{n / 200:.3f},{','.join(f'{value:.5e}' for value in row)},{GESTURES[code]}\n"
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
