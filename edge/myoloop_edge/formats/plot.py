"""A page that shows what was read: each channel, the labels and the spectrum.

It is plain HTML and SVG, so that the base install can write it and any browser can show it offline.
"""

import math
from collections.abc import Iterator, Sequence
from html import escape

import numpy as np

from myoloop_edge.data.recording import UNLABELLED, Recording, Signal
from myoloop_edge.formats.writer import describe
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.files import PathLike, atomic_write
from myoloop_edge.util.html import colours, time_ticks

_WIDTH = 900
"""Of a trace, in points. Each shows the lowest and the highest sample of its stretch."""
_CLOSE_UP_S, _CLOSE_UP_POINTS = 0.25, 250
_SEGMENTS, _SEGMENT_S = 64, 0.5
_RANGE_DB = 80
_STYLE = """
body { font: 14px/1.4 system-ui, sans-serif; color: #222; max-width: 1200px; margin: 2em auto;
  padding: 0 1em; overflow-wrap: anywhere }
h1 { font-size: 1.4em; margin: 0 } h2 { font-size: 1.1em; margin: 1.5em 0 .3em }
p, li, small { color: #555 } .warning { color: #a33 }
.rows { display: grid; grid-template-columns: 11em 4fr 1fr; gap: 3px 12px; align-items: center }
.rows.spectrum { grid-template-columns: 11em 1fr; align-items: stretch }
small { display: block } svg { display: block; width: 100%; background: #f5f6f8 }
path { vector-effect: non-scaling-stroke; stroke-width: 1; stroke: #1b3a5c; fill: none }
path.band { fill: #1b3a5c } path.grid { stroke: #d5d8dd }
.axis { position: relative; min-height: 1.5em; font-size: 12px; color: #555 }
.axis span { position: absolute; white-space: nowrap }
.axis .tick { border-left: 1px solid #888; padding-left: 3px; top: -3px }
.legend span { margin-right: 1em; display: inline-block }
.legend i { display: inline-block; width: .8em; height: .8em; margin-right: .3em }
"""


def write_plot(path: PathLike, recording: Recording, title: str, notes: Sequence[str]) -> None:
    """Write the page. `notes` are what the reader said."""
    signal = recording.signal
    remarks = "".join(
        f'<li class="{"warning" * note.startswith("warning: ")}">{escape(note)}</li>'
        for note in notes
    )
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width">',
        f"<title>{escape(title)}</title><style>{_STYLE}</style>",
        f"<h1>{escape(title)}</h1><p>{escape(describe(recording))}</p><ul>{remarks}</ul>",
    ]
    if len(signal.emg) > 1:
        parts += [*_channels(recording), *_spectrum(signal)]
    with atomic_write(path) as file:
        file.write("\n".join(parts).encode(errors="replace"))


def _channels(recording: Recording) -> Iterator[str]:
    signal = recording.signal
    starts = np.unique(np.arange(_WIDTH) * len(signal.emg) // _WIDTH)
    lows = np.minimum.reduceat(signal.emg, starts).astype(float)
    highs = np.maximum.reduceat(signal.emg, starts).astype(float)
    count = min(max(20, round(_CLOSE_UP_S * signal.rate_hz)), _CLOSE_UP_POINTS)
    strongest = int(starts[(highs - lows).sum(axis=1).argmax()])
    first = max(0, min(strongest, len(signal.emg) - count))
    close_up = signal.emg[first : first + count].astype(float)
    yield "<h2>Channels</h2><p>Each fills its own range, which stands under its name. "
    yield "On the right is a close-up of the strongest moment.</p>"
    yield '<div class="rows">'
    if recording.label is not None:
        yield from _labels(recording.label[starts], recording.gestures)
    height = 56 if signal.channels <= 16 else 36
    for channel in range(signal.channels):
        low, high = lows[:, channel].min(), highs[:, channel].max()
        outline = np.concatenate([highs[:, channel], lows[::-1, channel]])
        places = np.linspace(0, _WIDTH, len(starts))
        band = _path(np.append(places, places[::-1]), _heights(outline, low, high), 'class="band"')
        detail = close_up[:, channel]
        line = _path(
            np.linspace(0, _WIDTH, len(detail)), _heights(detail, min(detail), max(detail))
        )
        span = _range(signal, channel, low, high)
        yield f"<div>{_name(signal, channel)}<small>{span}</small></div>"
        yield _svg(band, height) + _svg(line, height)
    yield "<div></div>" + _axis(time_ticks(signal.seconds))
    lasts_s, starts_s = len(close_up) / signal.rate_hz, first / signal.rate_hz
    yield f"<small>{lasts_s:.3g} s from {starts_s:.1f} s</small></div>"


def _labels(label: Array, gestures: Sequence[str]) -> Iterator[str]:
    palette = colours(len(gestures))
    unit = _WIDTH / len(label)
    bars = "".join(
        f'<rect x="{start * unit:.1f}" width="{(end - start) * unit:.1f}" height="100" '
        f'fill="{palette[gesture]}"><title>{escape(gestures[gesture])}</title></rect>'
        for start, end, gesture in runs(label)
        if gesture != UNLABELLED
    )
    yield f"<div></div>{_legend(list(map(escape, gestures)))}<div></div>"
    yield f"<div>labels<small>blank is unmarked</small></div>{_svg(bars, 24)}<div></div>"


def _spectrum(signal: Signal) -> Iterator[str]:
    """Welch's average, over segments from all through the signal."""
    length = min(len(signal.emg), max(32, round(_SEGMENT_S * signal.rate_hz)))
    starts = np.unique(np.linspace(0, len(signal.emg) - length, _SEGMENTS).astype(int))
    power = np.full((length // 2, signal.channels), 1e-12)
    for start in starts:
        segment = signal.emg[start : start + length].astype(float)
        tapered = (segment - segment.mean(axis=0)) * np.hanning(length)[:, None]
        power += np.abs(np.fft.rfft(tapered, axis=0)[1:]) ** 2
    decibels = 10 * np.log10(power / power.max())
    depth_db = min(_RANGE_DB, max(20, 10 * math.ceil(-decibels.min() / 10)))
    # Each point keeps the highest of its bins, so that mains hum stays in view.
    bins = np.unique(np.arange(_WIDTH) * len(power) // _WIDTH)
    peaks = np.maximum.reduceat(decibels, bins).clip(-depth_db)
    places = (bins + 1) * _WIDTH / len(power)
    levels_db = range(0, depth_db, 10)
    grid = "".join(f"M0 {100 * level / depth_db:.1f}H{_WIDTH}" for level in levels_db)
    lines = "".join(
        _path(places, -100 * curve / depth_db, f'style="stroke:{colour}"')
        for curve, colour in zip(peaks.T, colours(signal.channels), strict=True)
    )
    scale = "".join(
        f'<span style="right:0;top:{100 * level / depth_db:.1f}%">{-level} dB</span>'
        for level in levels_db
    )
    ticks = [(at, text.replace(" s", " Hz")) for at, text in time_ticks(signal.rate_hz / 2)]
    yield "<h2>Spectrum</h2><p>Raw EMG lies between about 20 and 450 Hz. A spike at 50 or 60 Hz is "
    yield "mains hum; if it lies a little off, the rate is wrong.</p>"
    yield f'<div class="rows spectrum"><div class="axis">{scale}</div>'
    yield _svg(f'<path class="grid" d="{grid}"/>{lines}', 260)
    yield f"<div></div>{_axis(ticks)}<div></div>"
    yield _legend([_name(signal, channel) for channel in range(signal.channels)]) + "</div>"


def _name(signal: Signal, channel: int) -> str:
    own = f": {escape(signal.channel_names[channel])}" if signal.channel_names else ""
    return f"channel {channel + 1}{own}"


def _range(signal: Signal, channel: int, low: float, high: float) -> str:
    offset = 0.0 if signal.offset is None else signal.offset[channel]
    low, high = (count * (signal.scale or 1.0) + offset for count in (low, high))
    span = f"constant at {low:.5g}" if low == high else f"{low:.5g} to {high:.5g}"
    return f"{span} {signal.unit}"


def _heights(values: Array, low: float, high: float) -> Array:
    """From the top, in percent, with a margin."""
    return 50 + 92 * ((low + high) / 2 - values) / (high - low or 1)


def _path(across: Array, down: Array, attributes: str = "") -> str:
    points = " ".join(f"{x:.0f},{y:.1f}" for x, y in zip(across, down, strict=True))
    return f'<path {attributes} d="M{points}"/>'


def _svg(content: str, height: int) -> str:
    box = f'viewBox="0 0 {_WIDTH} 100" preserveAspectRatio="none"'
    return f'<svg {box} height="{height}">{content}</svg>'


def _axis(ticks: Sequence[tuple[float, str]]) -> str:
    marks = "".join(
        f'<span class="tick" style="left:{at:.2f}%">{text}</span>' for at, text in ticks
    )
    return f'<div class="axis">{marks}</div>'


def _legend(escaped_names: Sequence[str]) -> str:
    pairs = zip(escaped_names, colours(len(escaped_names)), strict=True)
    keys = "".join(f'<span><i style="background:{fill}"></i>{name}</span>' for name, fill in pairs)
    return f'<div class="legend">{keys}</div>'
