"""Makes the benchmark's folders from clones of the public repositories, which are only read."""

import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import Recording
from myoloop_edge.util.errors import InputError
from myoloop_host.bench.rebuild import everyday, laboratory, myo
from myoloop_host.bench.rebuild.takes import Wearing

SOURCES: dict[str, tuple[str, Callable[[Path], Iterator[Wearing]]]] = {
    "shift": ("LibEMG/CIILData", myo.shift),
    "redon": ("aljazfrancic/myo-readings-dataset", myo.redon),
    "month": ("Suguru55/Wearable_Sensor_Long-term_sEMG_Dataset", myo.month),
    "turns": ("BoZhuBo/SeNic, with its archives unpacked", myo.turns),
    "3dc": ("LibEMG/3DCDataset", laboratory.three_dc),
    "grid": ("a-moin/flexemg", laboratory.grid),
    "clinic": ("pulp-bio/unibo-inail-semg-dataset", laboratory.clinic),
    "effort": ("LibEMG/ContractionIntensity", laboratory.effort),
    "daily": ("LibEMG/MyoDisCo, with eeddy/DiscreteMCI beside it", everyday.daily),
    "long-term": ("the Long-term 3DC dataset", laboratory.long_term),
}


def rebuild(name: str, clone: Path, data: Path) -> list[Path]:
    """Write new sets in `data`, all or none, and return their folders."""
    origin, wearings = SOURCES[name]
    data.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".rebuilding-", dir=data) as scratch:
        for set_name, person, wearing, parts in wearings(clone):
            if (data / set_name).exists():
                raise InputError(f"{data / set_name} exists already")
            folder = Path(scratch, set_name, f"s{person:02}")
            folder.mkdir(parents=True, exist_ok=True)
            for part, takes in parts.items():
                file = f"{part}.npz" if wearing is None else f"{wearing:02}-{part}.npz"
                _joined(takes, f"{person}/{file}").save(folder / file)
        made = [
            made_set.rename(data / made_set.name) for made_set in sorted(Path(scratch).iterdir())
        ]
    if not made:
        raise InputError(f"{clone} is not a copy of {origin}")
    return made


def _joined(takes: Sequence[Recording], seed: str) -> Recording:
    """End to end. Labelled takes are shuffled, so that the order says nothing of the gestures."""
    if len({take.signal.channels for take in takes}) > 1:
        raise InputError(f"the takes of person {seed} differ in their number of channels")
    label = None
    if takes[0].label is not None:
        order = np.random.default_rng(zlib.crc32(seed.encode())).permutation(len(takes))
        takes = [takes[n] for n in order]
        label = np.concatenate([np.asarray(take.label) for take in takes])
    first, emg = takes[0], np.concatenate([take.signal.emg for take in takes])
    values = {name: np.concatenate([take.values[name] for take in takes]) for name in first.values}
    return Recording(replace(first.signal, emg=emg), label, first.gestures, values)
