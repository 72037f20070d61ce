"""The work of a job. Bytes go in and bytes come out, so it runs anywhere, with no shared disk."""

import json
import tempfile
import time
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.sync.chunk import Header, unpack
from myoloop_edge.sync.release import MAX_BUNDLE_BYTES
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_host.adaptation.adapt import adapt
from myoloop_host.model.exporting import export
from myoloop_host.model.model import Model
from myoloop_host.util.progress import no_progress

_STRETCH_BYTES = 128 << 20


@dataclass(frozen=True)
class Files:
    model: bytes
    bundle: bytes

    @staticmethod
    def of(model: Model) -> "Files":
        with tempfile.TemporaryDirectory() as folder:
            export(model, Path(folder, "bundle"))
            model.save(Path(folder, "model"))  # It holds signal, so it lies here only briefly.
            files = Files(Path(folder, "model").read_bytes(), Path(folder, "bundle").read_bytes())
        if len(files.bundle) > MAX_BUNDLE_BYTES:
            raise InputError(
                f"the bundle is over the {MAX_BUNDLE_BYTES >> 20} MiB that sync carries"
            )
        return files


@dataclass(frozen=True)
class JobResult:
    state: str
    """accepted, kept or failed."""
    reason: str
    details: str = "{}"
    """JSON."""
    files: Files | None = None
    cpu_s: float | None = None


def recalibrate(model_file: bytes, chunks: Sequence[bytes], method: str | None = None) -> JobResult:
    """Adapt, judge and export. Trouble with the machine is raised, as another try may pass."""
    started = time.process_time()
    try:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model").write_bytes(model_file)
            model = Model.load(Path(folder, "model"))
        signals = [
            model.settings.conform(signal)
            for _, signal in stretches(chunks, model.settings)
            if len(signal.emg) >= model.settings.window
        ]
        with threadpool_limits(1), no_progress():
            result = adapt(model, signals, method=method)
            files = Files.of(result.model) if result.accepted else None
    except MyoloopError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return JobResult("failed", str(error))
    state = "accepted" if result.accepted else "kept"
    return JobResult(
        state, result.reason, json.dumps(result.details), files, time.process_time() - started
    )


def stretches(
    chunks: Iterable[bytes], settings: FeatureSettings
) -> Iterator[tuple[Header, Signal]]:
    """Join the chunks that directly follow each other. Each stretch has its first header."""
    parts: list[tuple[Header, Array]] = []

    def joined() -> tuple[Header, Signal]:
        first, emg = parts[0][0], np.concatenate([emg for _, emg in parts])
        signal = Signal(
            emg, first.rate_hz, settings.layout, first.scale, envelope=settings.envelope
        )
        return first, signal

    for header, emg in map(unpack, chunks):
        if parts:
            last = parts[-1][0]
            follows = (header.wearing, header.index) == (last.wearing, last.index + 1)
            if not (follows and header.continues) or len(parts) * emg.nbytes > _STRETCH_BYTES:
                yield joined()
                parts = []
        parts.append((header, emg))
    if parts:
        yield joined()
