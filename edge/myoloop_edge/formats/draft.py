"""A recording while it is being read: what every layout's reader fills in."""

import logging
import re
import unicodedata

import numpy as np

from myoloop_edge.data.armband import check_armband
from myoloop_edge.data.envelope import ADC_ZERO, looks_like_envelope
from myoloop_edge.data.gestures import MAX_GESTURES
from myoloop_edge.data.overrides import Overrides, pick_columns
from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.dsp.settings import RATE_TOLERANCE
from myoloop_edge.formats.collector import Collector
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.errors import InputError

_NO_LABEL = {"", "-1", "nan", "na", "n/a", "#n/a", "null"}
_PIECE_ROWS = 1 << 16

log = logging.getLogger("myoloop")


class Draft:
    """Takes are joined end to end. The user's overrides win over what a reader sets."""

    def __init__(self, overrides: Overrides) -> None:
        self.overrides = overrides
        self.rate_hz: float | None = None
        self.rate_basis, self.rate_is_fitted = "which this layout always has", False
        self.layout, self.unit, self.envelope = "none", "", False
        self.channel_names: list[str] = []
        self.gain = 1.0
        self.shift: Array | float = 0.0
        """The file means `gain * values + shift`."""
        self._unmarked = set(map(label_key, overrides.unmarked))
        self.clear()

    def clear(self) -> None:
        self._collector = Collector()
        self._labels: list[Array] = []
        self._names: dict[str, str] = {}

    @property
    def rows(self) -> int:
        return self._collector.rows

    @property
    def constant_channels(self) -> list[int]:
        return self._collector.constant_channels

    def code(self, label: str) -> int:
        """The code for a label, however it is spaced or cased, and whether written 2 or 2.0."""
        name, key = _tidied(label), label_key(label)
        if key in _NO_LABEL or key in self._unmarked:
            return UNLABELLED
        if key not in self._names and len(self._names) == MAX_GESTURES:
            raise InputError(
                f"more than {MAX_GESTURES} different labels; name the right --label-column, or none"
            )
        if self._names.setdefault(key, name).isupper():
            self._names[key] = name
        return list(self._names).index(key)

    def add(self, values: Array) -> None:
        self._collector.add(values)

    def label(self, codes: Array) -> None:
        """Append the codes of the next samples. Label all samples or none."""
        self._labels.append(codes.astype(np.int8, copy=False))

    def add_matrix(self, values: Array) -> None:
        """Append samples x channels of any length, less the columns the user did not pick."""
        picked = self.overrides.columns and pick_columns(
            self.overrides.columns, [""] * values.shape[1]
        )
        for start in range(0, len(values), _PIECE_ROWS):
            piece = values[start : start + _PIECE_ROWS]
            self.add(piece[:, picked] if picked else piece)

    @property
    def has_labels(self) -> bool:
        return bool(self._labels)

    def label_take(self, gesture: str) -> None:
        """Give one label to all samples that have none yet."""
        count = self.rows - sum(map(len, self._labels))
        self.label(np.full(count, self.code(gesture), dtype=np.int8))

    def finish(self) -> Recording:
        overrides = self.overrides
        if not self.rows:
            raise InputError("it holds no samples")
        rate_hz = choose_rate(self.rate_hz, overrides)
        layout = overrides.layout or ("none" if overrides.columns else self.layout)
        envelope = overrides.envelope or self.envelope
        check_armband(self._collector.channels, rate_hz, layout, envelope)
        emg, scale, offset = self._collector.finish(rate_hz, envelope)
        offset = self.gain * (np.zeros(emg.shape[1]) if offset is None else offset) + self.shift
        scale *= self.gain
        start = emg[: min(round(60 * rate_hz), (1 << 21) // emg.shape[1])]
        from_each_zero = (start * scale + offset - zero for zero in (0, ADC_ZERO))
        if not envelope and any(looks_like_envelope(values, rate_hz) for values in from_each_zero):
            log.warning("this looks like an envelope, not raw EMG; if it is, give --envelope")
        unit = overrides.unit or self.unit
        offsets, names = offset if offset.any() else None, tuple(self.channel_names)
        signal = Signal(emg, rate_hz, layout, scale, unit, offsets, envelope, names)
        if not self._labels or overrides.label_column == "none":
            return Recording(signal)
        return Recording(signal, *self._gestures())

    def _gestures(self) -> tuple[Array | None, tuple[str, ...]]:
        """Each sample's label, and the gestures: those of --gestures first, in its order."""
        renamed = self._renamed(self._used_codes())
        given = self.overrides.gestures
        gestures = [*dict.fromkeys(name for name in given if name in renamed.values())]
        gestures += [name for name in renamed.values() if name not in given]
        lookup = np.full(len(self._names) + 1, UNLABELLED, dtype=np.int8)
        lookup[list(renamed)] = [gestures.index(name) for name in renamed.values()]
        for part in self._labels:
            part[:] = lookup[part]
        return (np.concatenate(self._labels) if renamed else None), tuple(gestures)

    def _used_codes(self) -> list[int]:
        """As they came, or by number if all the labels are numbers."""
        names = list(self._names.values())
        counts = np.zeros(256, dtype=int)
        for part in self._labels:
            counts += np.bincount(part.view(np.uint8), minlength=256)
        for code in np.flatnonzero(counts[: len(names)] == 1).tolist():
            log.warning(
                "the label %r is on one row only; if it is no gesture, give --unmarked", names[code]
            )
        used: list[int] = np.flatnonzero(counts[: len(names)]).tolist()
        if all(re.fullmatch(r"-?[0-9]+", names[code]) for code in used):
            used.sort(key=lambda code: int(names[code]))
        return used

    def _renamed(self, codes: list[int]) -> dict[int, str]:
        """Each code's gesture. Those that --gestures leaves without a name are left out."""
        names = list(self._names.values())
        new_names = rename([names[code] for code in codes], self.overrides)
        pairs = list(zip(codes, new_names, strict=True))
        changes = [
            f"{names[code]} is {new or 'unmarked'}" for code, new in pairs if new != names[code]
        ]
        if changes:
            log.info("labels: %s", ", ".join(changes))
        return {code: new for code, new in pairs if new}


def _tidied(label: str) -> str:
    name = unicodedata.normalize("NFC", " ".join(label.split()))
    name = re.sub(r"^'(?=[-=+@])", "", name)  # As spreadsheet.as_text guards it.
    if re.fullmatch(r"[-+]?[0-9]{1,9}([.,][0-9]*)?([eE][-+]?[0-9]{1,2})?", name):
        name = f"{float(name.replace(',', '.')) + 0:.12g}"
    return name


def label_key(label: str) -> str:
    """What all spellings of one label share."""
    return unicodedata.normalize("NFKC", _tidied(label)).casefold()


def stored_label(label: str, others: list[str]) -> str:
    """A gesture's name as a recording will have it, if it can stand beside the `others`."""
    if label_key(label) in _NO_LABEL:
        raise InputError(f"{label!r} means that there is no label; choose another name")
    if label_key(label) in map(label_key, others):
        raise InputError(f"the gesture {label!r} is named twice")
    return _tidied(label)


def warn_if_refolding(overrides: Overrides) -> None:
    """For a layout that has samples, and no rows to unfold or to drop."""
    if overrides.samples_per_row > 1 or overrides.rows_per_sample > 1:
        log.warning("--samples-per-row and --rows-per-sample are for tables, and do nothing here")


def choose_rate(stated_hz: float | None, overrides: Overrides) -> float:
    rate_hz = overrides.rate_hz or stated_hz
    if not rate_hz:
        raise InputError("it does not state its sample rate; give it with --rate HZ")
    if stated_hz and abs(stated_hz / rate_hz - 1) > RATE_TOLERANCE:
        log.warning("taking %g Hz from --rate, although the file says %g Hz", rate_hz, stated_hz)
    return rate_hz


def rename(labels: list[str], overrides: Overrides) -> list[str]:
    """Numbered labels take their names from --gestures; words take their spelling from it.

    An empty name means that the label is no gesture.
    """
    given = overrides.gestures
    if not given or not all(label.isdecimal() for label in labels):
        spelling = {name.casefold(): name for name in given}
        return [spelling.get(label.casefold(), label) for label in labels]
    numbers = [int(label) for label in labels]
    if len(given) == len(numbers):
        return [given[sorted(numbers).index(number)] for number in numbers]
    if max(numbers, default=0) >= len(given):
        raise InputError(f"the labels are {', '.join(labels)}, but --gestures names {len(given)}")
    return [given[number] for number in numbers]
