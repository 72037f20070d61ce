"""The work of a job. Bytes go in and bytes come out, so it runs anywhere, with no shared disk."""

import json
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from myoloop_edge.data.recording import Signal
from myoloop_edge.dsp.settings import FeatureSettings
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.sync.chunk import Header, unpack
from myoloop_edge.sync.release import MAX_BUNDLE_BYTES
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError, MyoloopError
from myoloop_host.model.architectures import ENVELOPE_FEATURES
from myoloop_host.model.exporting import checked_bundle, make_bundle
from myoloop_host.model.model import FORMAT_VERSION, Model
from myoloop_host.server.judging import adapt_under_judgement, weigh_against
from myoloop_host.util.progress import no_progress

_STRETCH_BYTES = 128 << 20
Stored = TypeVar("Stored", Model, Bundle)


@dataclass(frozen=True)
class Files:
    model: bytes
    bundle: bytes

    @staticmethod
    def of(model: Model, bundle: Bundle | None = None) -> "Files":
        files = Files(_saved(model), _saved(bundle or checked_bundle(model)))
        if len(files.bundle) > MAX_BUNDLE_BYTES:
            raise InputError(
                f"the bundle is over the {MAX_BUNDLE_BYTES >> 20} MiB that sync carries"
            )
        return files


@dataclass(frozen=True)
class Job:
    model: bytes
    chunks: Sequence[bytes]
    calibration: bytes
    """The bundle of the labelled calibration that the model descends from."""
    rivals: Sequence[bytes]
    """The bundles that the device may run in its place: the calibration's, and the released one.
    A device of bundle format 1 has none, as it has no gate to judge by."""


@dataclass(frozen=True)
class JobResult:
    state: str
    """accepted, kept or failed."""
    reason: str
    details: str = "{}"
    """JSON."""
    files: Files | None = None
    cpu_s: float | None = None


def recalibrate(job: Job, method: str | None = None) -> JobResult:
    """Adapt, judge and export. Trouble with the machine is raised, as another try may pass."""
    started, files = time.process_time(), None
    try:
        model = _loaded(Model.load, job.model)
        rivals = [_loaded(Bundle.load, rival) for rival in job.rivals]
        if not rivals:  # Or an envelope would get features that the device lacks.
            model = replace(model, version=FORMAT_VERSION)
        signals = [
            model.settings.conform(signal)
            for _, signal in stretches(job.chunks, model.settings)
            if len(signal.emg) >= model.settings.window
        ]
        with threadpool_limits(1), no_progress():
            result = adapt_under_judgement(model, signals, method)
            if result.accepted:
                bundle = checked_bundle(result.model)
                calibration = _loaded(Bundle.load, job.calibration)
                if calibration.version == 1:  # It has no gate to know its wearer by.
                    calibration = make_bundle(replace(model, version=FORMAT_VERSION))
                result = weigh_against(result, bundle, calibration, rivals, signals)
                files = Files.of(result.model, bundle) if result.accepted else None
    except MyoloopError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return JobResult("failed", str(error))
    state = "accepted" if result.accepted else "kept"
    return JobResult(
        state, result.reason, json.dumps(result.details), files, time.process_time() - started
    )


def plain_bundle(files: Files) -> bytes | None:
    """The model as a bundle of format 1, with no gate or tracker. None if it needs or has none."""
    try:
        model = _loaded(Model.load, files.model)
        settings = model.settings
        # Without its wake gesture a model would take commands that it was meant to ignore.
        if model.version == 1 or model.wake or settings.brief or settings.name == ENVELOPE_FEATURES:
            return None
        with no_progress():
            return _saved(make_bundle(replace(model, version=1)))
    except MyoloopError as error:
        if isinstance(error.__cause__, OSError):
            raise
        return None


def _saved(thing: Model | Bundle) -> bytes:
    with tempfile.TemporaryDirectory() as folder:  # A model holds signal, so it lies here briefly.
        thing.save(Path(folder, "file"))
        return Path(folder, "file").read_bytes()


def _loaded(load: Callable[[Path], Stored], data: bytes) -> Stored:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").write_bytes(data)
        return load(Path(folder, "file"))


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
