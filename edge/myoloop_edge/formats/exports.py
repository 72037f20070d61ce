"""Vendors' text exports whose headers run over several lines, or are no rows at all."""

import json
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from myoloop_edge.formats.clocks import CRYSTAL_TICK_S
from myoloop_edge.formats.dialect import Dialect, is_number, readable
from myoloop_edge.formats.header import Header
from myoloop_edge.formats.vocabulary import kind_of, says_emg, unit_of, with_unit, words
from myoloop_edge.util.errors import InputError

Lines = Callable[[], Iterator[tuple[int, str]]]
"""Yields each line of the file that is not blank, with its number."""
_TOP_LINES = 200


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def cell(self, index: int) -> str:
        return self.cells[index] if index < len(self.cells) else ""

    def filled_right(self, width: int) -> list[str]:
        """A name that spans several columns stands only over the first."""
        names = [""]
        for index in range(width):
            names.append(self.cell(index) or names[-1])
        return names[1:]

    @property
    def width(self) -> int:
        return max((index + 1 for index, cell in enumerate(self.cells) if cell), default=0)

    @property
    def is_samples(self) -> bool:
        filled = list(filter(None, self.cells))
        return 2 * sum(map(is_number, filled)) >= max(1, len(filled))


def export_header(lines: Lines, dialect: Dialect) -> Header | None:
    """The header of a file that one of these vendors' programs wrote."""
    top = list(islice(lines(), _TOP_LINES))
    rows = [_Row(number, dialect.split(line)) for number, line in top]
    return (
        _opensignals(top)
        or _vicon(rows, lines, dialect)
        or _trigno_discover(rows)
        or _noraxon(rows)
        or _shimmer(rows)
        or _acqknowledge(top, rows)
    )


def _number(text: str) -> float | None:
    found = re.fullmatch(r"([0-9]+(?:[.,][0-9]+)?(?:e[-+]?[0-9]{1,2})?) *(hz)?", text, re.I)
    return float(found[1].replace(",", ".")) if found else None


def _opensignals(top: Sequence[tuple[int, str]]) -> Header | None:
    """PLUX's and BITalino's: a comment of JSON describes each device's columns."""
    ends = [number for number, line in top if re.match(r"\W*EndOfHeader", line, re.I)]
    if not ends or not any("opensignals" in line.casefold() for _, line in top[:5]):
        return None
    header = Header([], labelled=False, first_line=ends[0] + 1)
    sensors: dict[int, str] = {}
    try:
        text = readable(next(line for _, line in top if "{" in line))
        if text.startswith('"'):  # A spreadsheet has quoted it.
            text = text.replace('""', '"')
        devices = json.loads(text[text.index("{") : text.rindex("}") + 1]).values()
        for place, device in enumerate(
            sorted(devices, key=lambda facts: facts.get("position", 0)), 1
        ):
            prefix = f"device {place}: " if len(devices) > 1 else ""
            header.names += [f"{prefix}{name}" for name in device["column"]]
            first = len(header.names) - len(device["sensor"])
            sensors |= {n: sensor.upper() for n, sensor in enumerate(device["sensor"], first)}
            header.rate_hz = float(device["sampling rate"])
            header.unit = "mV" if device.get("convertedValues") else ""
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RuntimeError,
        StopIteration,
    ) as error:
        raise InputError(f"its OpenSignals header is damaged ({error!r})") from error
    for index, name in enumerate(header.names):
        sensor = sensors.get(index)
        if sensor is None:
            header.kinds[index] = "index" if "seq" in name.casefold() else "digital"
        elif "EMG" in sensor:
            header.kinds[index] = "emg"
        else:
            header.kinds[index] = "channel" if sensor.startswith(("RAW", "CUSTOM")) else "other"
    if "emg" not in header.kinds.values():
        header.unit = ""
    return header


def _vicon(top: Sequence[_Row], lines: Lines, dialect: Dialect) -> Header | None:
    """Nexus writes sections: a title, a rate, devices, components and units, and then rows."""
    titles = ("devices", "events", "trajectories", "joints", "model outputs", "segments")
    if not any(row.width == 1 and row.cell(0).casefold() in titles for row in top[:5]):
        return None
    sections: list[Header] = []
    remaining = lines()
    for number, line in remaining:
        if not line.lstrip("\"' ")[:1].isalpha():
            continue
        if sections and sections[-1].end_line is None:
            sections[-1].end_line = number
        if words(line) == ["devices"]:
            rows = [_Row(n, dialect.split(text)) for n, text in islice(remaining, 4)]
            if len(rows) < 4 or rows[2].cell(0).casefold() != "frame":
                raise InputError(
                    f"line {number + 1} starts a Vicon section, which must go on with a line each "
                    "of rate, devices, components and units"
                )
            sections.append(_vicon_devices(*rows))
    if not sections and any(row.cell(0).casefold() == "frame" for row in top):
        raise InputError("this Vicon export has no Devices section, and so no EMG")
    with_emg = (section for section in sections if "emg" in section.kinds.values())
    return next(with_emg, sections[0] if sections else None)


def _vicon_devices(rate: _Row, devices: _Row, components: _Row, units: _Row) -> Header:
    header = Header([], rate_hz=_number(rate.cell(0)), labelled=False, first_line=units.line + 1)
    header.has_unused = True
    for index, device in enumerate(devices.filled_right(components.width)):
        name, unit = components.cell(index), units.cell(index)
        name = f"{device}: {name}" if device else name
        header.names.append(with_unit(name, unit))
        if "frame" in words(name):
            header.kinds[index] = "index"
        elif not unit_of([unit]):
            header.kinds[index] = "other"
        elif kind_of(components.cell(index)) in ("marker", "digital", "motion"):
            header.kinds[index] = kind_of(components.cell(index))
        else:
            header.kinds[index] = "emg" if says_emg(name) else "channel"
    return header


def _trigno_discover(top: Sequence[_Row]) -> Header | None:
    """Sensors, their modes, signals, each signal's rate, and perhaps each signal's period."""
    for at, rates in enumerate(top[1:12], 1):
        stated = {n: _number(cell) for n, cell in enumerate(rates.cells) if cell.endswith("Hz")}
        names = top[at - 1]
        if any(stated.values()) and len(stated) > 0.75 * sum(map(bool, rates.cells)):
            break
    else:
        return None
    first = next((row for row in top[at + 1 :] if row.is_samples), None)
    if first is None or names.width <= max(stated):
        return None
    header = Header([], labelled=False, first_line=first.line, ragged=True)
    header.rates_hz = {index: rate_hz for index, rate_hz in stated.items() if rate_hz}
    has_sensors = at >= 3 and top[at - 2].cell(0).casefold().startswith("sensor mode")
    sensors = top[at - 3] if has_sensors else _Row(0, [])
    for index, sensor in enumerate(sensors.filled_right(names.width)):
        name = names.cell(index)
        header.names.append(f"{sensor}: {name}" if sensor else name)
        header.kinds[index] = kind_of(name) or ("channel" if unit_of([name]) else "other")
    return header


def _noraxon(top: Sequence[_Row]) -> Header | None:
    """myoRESEARCH writes a row of keys, a row of their values, and then a table."""
    for keys, values in pairwise(top[:6]):
        facts = dict(zip(map(str.casefold, keys.cells), values.cells, strict=False))
        if {"begin_time", "frequency"} <= facts.keys():
            break
    else:
        return None
    below = (row for row in top[:12] if row.line > values.line)
    names = next((row for row in below if "time" in map(str.casefold, row.cells)), None)
    if names is None:
        return None
    header = Header(names.cells[: names.width], labelled=False, first_line=names.line + 1)
    header.rate_hz = _number(facts["frequency"])
    for index, name in enumerate(header.names):
        if name.casefold() == "value":  # A file of one signal.
            name = with_unit(facts.get("name") or name, facts.get("units", ""))
            header.names[index] = name
        if unit_of([name]) and kind_of(name) != "digital":
            header.kinds[index] = "emg" if unit_of([name]) == "uV" else "channel"
        else:
            kinds = {"time": "time", "marker": "marker", "label": "marker", "motion": "motion"}
            header.kinds[index] = kinds.get(kind_of(name), "other")
    return header


def _shimmer(top: Sequence[_Row]) -> Header | None:
    """Consensys writes names and units. Older programs: device, signal, RAW or CAL, and units."""
    first = next((at for at, row in enumerate(top[:8]) if row.is_samples), 0)
    rows = [row for row in top[:first] if row.width > 1 and row.width >= top[first].width - 1]
    if len(rows) < 2:
        return None
    *parts, units = rows[-4:]
    width = max(row.width for row in parts)
    names = ["_".join(row.cell(index) for row in parts) for index in range(width)]
    if sum(bool({"cal", "uncal"} & set(words(name))) for name in names) < max(2, width / 3):
        return None
    emg = [n for n, name in enumerate(names) if re.search(r"(?i)e[mx]g[0-9]?[ _]?ch[0-9]", name)]
    if not emg:
        return None
    calibrated = [index for index in emg if "cal" in words(names[index])]
    header = Header([], labelled=False, first_line=top[first].line, tick_s=CRYSTAL_TICK_S)
    for index, name in enumerate(names):
        header.names.append(with_unit(name, units.cell(index).strip("*")))
        if index in emg:
            header.kinds[index] = "emg" if index in (calibrated or emg) else "channel"
        elif "timestamp" in "".join(words(name)):
            header.kinds[index] = "time"
        else:
            header.kinds[index] = "motion" if kind_of(name) == "motion" else "other"
    return header


def _acqknowledge(top: Sequence[tuple[int, str]], rows: Sequence[_Row]) -> Header | None:
    """BIOPAC's: the period, a count, each channel's name and unit, headings, and lengths."""
    texts = [readable(line).strip('\t,; "') for _, line in top]
    pattern = r"([0-9.,]+) (m?sec)/sample\n([0-9]{1,2}) channels?\n"
    found = re.match(pattern, "\n".join(texts[1:4]))
    period = found and _number(found[1])
    if not found or not period or len(rows) < 2 * int(found[3]) + 6:
        return None
    end = 3 + 2 * int(found[3])
    names = list(map(with_unit, texts[3:end:2], texts[4:end:2]))
    times = ["time"] * (rows[end].width - len(names))
    header = Header(times + names, labelled=False, first_line=rows[end + 1].line + 1)
    header.rate_hz = (1000 if found[2] == "msec" else 1) / period
    header.kinds = dict.fromkeys(range(len(times)), "other")
    return header
