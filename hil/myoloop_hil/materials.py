"""Finds or makes the bundles and recordings that scenarios name, each once."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.data.simulator import GESTURES
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.labels import sample_labels
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError
from myoloop_edge.util.processes import run_command
from myoloop_hil.scenario import Material, Simulated
from myoloop_hil.targets import BundleFile

CALIBRATION = Simulated(repetitions=3, seed=0)
"""For scenarios that name no model, when the user names none either."""

_MAX_SECONDS = 4 * 3600
_MAX_TRACE_BYTES = 1 << 30


@dataclass(frozen=True, eq=False)
class Take:
    """A recording in a bundle's terms."""

    name: str
    signal: Signal
    label: Array | None
    """Indices into the bundle's gestures."""


class Materials:
    def __init__(self, read: Callable[[Path], Recording]) -> None:
        self._read = read
        self._temporary = tempfile.TemporaryDirectory(prefix="myoloop-")
        self._bundles: dict[tuple[Path, int, int], BundleFile] = {}
        self._models: dict[Material, Path] = {}

    def close(self) -> None:
        self._temporary.cleanup()

    def folder(self) -> Path:
        """A new one, which lasts until `close`."""
        return Path(tempfile.mkdtemp(dir=self._temporary.name))

    def bundle(self, path: Path) -> BundleFile:
        """The same object while the file is unchanged, so that a target need not load it again."""
        if not path.is_file():
            raise InputError(f"cannot read {path}: no such file")
        key = path.absolute(), path.stat().st_mtime_ns, path.stat().st_ino
        if key not in self._bundles:
            self._bundles[key] = BundleFile.load(path)
        return self._bundles[key]

    def calibrated(self, calibration: Material) -> Path:
        """The default model's file. Its bundle lies beside it."""
        if calibration not in self._models:
            folder = self.folder()
            self._recording(calibration).save(folder / "calibration.npz")
            run_command("train", folder / "calibration.npz", "-o", model := folder / "first.model")
            run_command("export", model, "-o", model.with_suffix(".bundle"))
            self._models[calibration] = model
        return self._models[calibration]

    def take(self, material: Material, bundle: Bundle, seconds: float) -> Take:
        settings, name = bundle.settings, "the recording"
        if isinstance(material, Simulated):
            wearing = replace(
                material.wearing,
                channels=settings.channels,
                rate_hz=settings.rate_hz,
                envelope=settings.envelope,
            )
            recording = self._recording(replace(material, wearing=wearing))
            if not set(GESTURES) <= set(bundle.gestures):
                recording = Recording(recording.signal)
        else:
            recording = self._recording(material)
            name = str(material) if isinstance(material, Path) else name
        rows = slice(round(min(seconds, recording.signal.seconds) * recording.signal.rate_hz))
        signal = settings.conform(replace(recording.signal, emg=recording.signal.emg[rows]), name)
        hop_bytes = 4 * len(bundle.scaling.gain_q24) + 6 * settings.hop * settings.channels
        longest_s = min(_MAX_SECONDS, _MAX_TRACE_BYTES // hop_bytes * settings.hop_ms / 1000)
        if signal.seconds > longest_s:
            raise InputError(
                f"{name} has {signal.seconds:,.0f} s, and a replay of this model may have "
                f"{longest_s:,.0f}; give --seconds, or use `myoloop soak`"
            )
        # A model can be tested on gestures that it does not know, but not scored.
        try:
            return Take(name, signal, sample_labels(recording, bundle.gestures, name)[rows])
        except InputError:
            return Take(name, signal, None)

    def _recording(self, material: Material) -> Recording:
        if isinstance(material, Simulated):
            return material.wearing.record(material.repetitions, material.hold_s, material.seed)
        return self._read(material) if isinstance(material, Path) else material
