"""What the lines above a plain table say, or its shape: OpenBCI, EMGworks, Myo and BrainFlow."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from myoloop_edge.data.channel_names import name_key
from myoloop_edge.data.overrides import Overrides
from myoloop_edge.formats.clocks import is_unix_time
from myoloop_edge.formats.header import Header
from myoloop_edge.formats.vocabulary import kind_of, stem, unit_of
from myoloop_edge.util.errors import InputError

MYO_RATE_HZ = 200.0
_NUMBER = r"([0-9]+(?:[.,][0-9]+)?(?:e[-+]?[0-9]{1,3})?)"
_RATE_NAMES = (
    r"sampl(?:e|ing)[ _]?(?:rate|freq(?:uency)?)|\bfs|^\W*rate",
    r"^\W*frequency",  # Noraxon's older exports.
)
_VALUE = rf"(?:[ _(\[]+(k?hz))?[^\w\n]*{_NUMBER} *(k?hz)?"
_DELSYS = re.compile(rf"Label:\s*(.+?)\s+Sampling frequency:\s*{_NUMBER}.*?Unit:\s*(\w*)", re.I)
_CYTON_HZ = (250.0, 500.0, 1000.0, 2000.0, 4000.0, 8000.0, 16000.0)
# By the number of columns: how many EMG channels follow the counter, and the boards' rates.
_BRAINFLOW_BOARDS = {
    4: (1, (1000.0,)),  # Callibri
    5: (2, (500.0,)),  # gForce Dual
    8: (4, (250.0, 500.0, 1000.0)),  # Explore
    11: (8, (500.0, 1000.0)),  # gForce Pro
    12: (8, (250.0, 500.0, 1000.0)),  # Explore
    13: (8, (500.0,)),  # BioListener
    14: (8, (500.0, 1000.0, 2000.0)),  # ANT Neuro
    15: (4, (200.0,)),  # Ganglion
    24: (8, _CYTON_HZ),  # Cyton
    25: (4, (200.0, 400.0, 800.0, 1600.0)),  # Ganglion with WiFi
    32: (16, (125.0, *_CYTON_HZ)),  # Cyton with Daisy; the synthetic board
    35: (32, (512.0,)),  # FreeEEG32
}

Sample = Sequence[Sequence[str]]


def complete_header(
    header: Header,
    preamble: str,
    sample: Sample,
    number: Callable[[str], float],
    overrides: Overrides,
) -> None:
    """Add rate, unit, layout and kinds to the header of a text file, which has only names."""
    if signals := _DELSYS.findall(preamble):
        return _emgworks(header, signals)
    found = (re.search(f"(?:{name}){_VALUE}", preamble, re.I | re.M) for name in _RATE_NAMES)
    if match := next(filter(None, found), None):
        kilo = (match[1] or match[3] or "").lower() == "khz"
        grouped = not kilo and re.fullmatch("[1-9][0-9]?,[0-9]{3}", match[2])
        header.rate_hz = _float(match[2]) * (1000 if kilo or grouped else 1)
    if is_openbci(preamble):
        _openbci(header, preamble, overrides)
    elif _is_myo(header.names, sample):
        header.layout = "ring"
        if not header.rate_hz:
            header.rate_hz, header.rate_basis = MYO_RATE_HZ, "a Myo's own"
    elif not any(map(stem, header.names)):
        _brainflow(header, sample, number)


def is_openbci(preamble: str) -> bool:
    return "%openbci" in preamble.casefold()


def _emgworks(header: Header, signals: list[tuple[str, str, str]]) -> None:
    stated = {name_key(name): (_float(rate), unit) for name, rate, unit in signals}
    header.labelled, header.ragged = False, True
    for index, name in enumerate(header.names):
        if name_key(name) in stated:
            header.rates_hz[index], unit = stated[name_key(name)]
            header.names[index] += f" ({unit})" * bool(unit_of([unit]))
            header.kinds[index] = kind_of(name)


def _openbci(header: Header, preamble: str, overrides: Overrides) -> None:
    header.unit, header.labelled = "uV", False
    if overrides.columns or "emg" in map(kind_of, header.names):
        return
    count = re.search(r"number of channels\W*([0-9]{1,3})", preamble, re.I)
    if not count:
        raise InputError("it does not say how many channels it has; give --columns 2-9")
    header.kinds = {0: "index"} | dict.fromkeys(range(1, int(count[1]) + 1), "emg")
    header.kinds |= dict.fromkeys(range(int(count[1]) + 1, len(header.names) - 1), "auxiliary")


def _is_myo(names: Sequence[str], sample: Sample) -> bool:
    """A Myo's samples come two to a stamp, and in bursts, so the stamps are a poor clock."""
    if [name_key(name) for name in names[:9]] != ["timestamp", *(f"emg{n}" for n in range(1, 9))]:
        return False
    distinct = len({row[0] for row in sample})
    cells = (cell for row in sample for cell in row[1:9])
    return 0.4 * len(sample) <= distinct <= 0.55 * len(sample) + 1 and all(
        re.fullmatch(r"\W?(1[0-2][0-9]|[0-9]{1,2})([.,]0*)?", cell) for cell in cells
    )


def _brainflow(header: Header, sample: Sample, number: Callable[[str], float]) -> None:
    """BrainFlow writes no header: a package counter, the board's rows, Unix time and a marker."""
    width = len(header.names) - (not any(row[-1] for row in sample))  # A closing delimiter.
    first = int(header.names[:2] == ["", "0"])  # pandas puts its index in front.
    if width - first not in _BRAINFLOW_BOARDS or len(sample) < 2:
        return
    packages, times = (np.array([number(row[n]) for row in sample]) for n in (first, width - 2))
    counts = (packages[1:] == np.rint(packages[1:])) & (np.diff(packages) >= 0)
    if min(np.mean(counts), np.mean(is_unix_time(times))) < 0.9:
        return
    channels, header.usual_hz = _BRAINFLOW_BOARDS[width - first]
    header.unit, header.labelled = "uV", False
    header.kinds = dict.fromkeys(range(width), "auxiliary") | {0: "index", first: "index"}
    header.kinds |= dict.fromkeys(range(first + 1, first + 1 + channels), "emg")
    header.kinds |= {width - 2: "time", width - 1: "marker"}


def _float(text: str) -> float:
    return float(text.replace(",", "."))
