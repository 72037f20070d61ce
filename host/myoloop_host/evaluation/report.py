"""Evaluations for people: as lines of text, and as one self-contained HTML page."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from myoloop_edge.inference.labels import runs
from myoloop_edge.util.files import PathLike, atomic_write
from myoloop_edge.util.html import colours, render, time_ticks
from myoloop_host.evaluation.evaluate import Evaluation

_TIMELINE_POINTS = 3000


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.1%}"


def headlines(evaluation: Evaluation) -> dict[str, str]:
    metrics = evaluation.metrics
    delay, hourly = metrics["delay_ms"], metrics["false_activations_per_hour"]
    false_activations = "n/a (no rest in the recording)"
    if hourly is not None:
        false_activations = (
            f"{hourly:.0f} an hour of rest "
            f"({metrics['false_activations']} in {metrics['rest_seconds']:.0f} s)"
        )
    delays = f"{delay['missed']} of {delay['changes']} changes missed"
    if delay["median"] is not None:
        delays = f"median {delay['median']:.0f} ms, 90th percentile {delay['p90']:.0f} ms; {delays}"
    return {
        "Accuracy": f"{percent(metrics['accuracy'])} of {metrics['windows']:,} windows",
        "Balanced accuracy": percent(metrics["balanced_accuracy"]),
        "Rejection rate": percent(metrics["rejection_rate"]),
        "False activations": false_activations,
        "Delay": delays,
    }


def as_lines(evaluation: Evaluation) -> Iterator[str]:
    for name, value in headlines(evaluation).items():
        yield f"{name:<18} {value}"
    width = max(map(len, ("gesture", *evaluation.gestures)))
    yield f"\n{'gesture':<{width}}  precision     recall         F1    windows"
    for name, row in evaluation.metrics["per_gesture"].items():
        shares = "".join(f"{percent(row[key]):>11}" for key in ("precision", "recall", "f1"))
        yield f"{name:<{width}}{shares}{row['windows']:>11}"
    for name, rows in evaluation.metrics["by"].items():
        yield f"\n{name:<22}   accuracy    windows"
        for row in rows:
            yield f"{span(row):<22}{percent(row['accuracy']):>11}{row['windows']:>11}"


def span(row: Mapping[str, float]) -> str:
    return " to ".join(dict.fromkeys(f"{row[end]:.4g}" for end in ("low", "high")))


def write_report(
    path: PathLike, title: str, notes: list[str], evaluations: Mapping[str, Evaluation]
) -> None:
    """One page, with a section for each evaluation. It needs no script and no network."""
    sections = [
        {"name": name, "headlines": headlines(one), **one.metrics, **_timeline(one)}
        for name, one in evaluations.items()
    ]
    write_page(path, "report.html", title=title, notes=notes, sections=sections)


def write_page(path: PathLike, template: str, **values: Any) -> None:
    page = render("myoloop_host", template, {"percent": percent, "span": span}, **values)
    with atomic_write(path) as file:
        file.write(page)


def _timeline(evaluation: Evaluation) -> dict[str, Any]:
    """Bars and a confidence line, in percent of the width. Long recordings are thinned."""
    stride = math.ceil(len(evaluation.top) / _TIMELINE_POINTS)
    rows = {"Label": evaluation.truth, "Network": evaluation.top, "Decision": evaluation.decided}
    confidence = evaluation.confidence[::stride]
    unit = 100 / len(confidence)
    return {
        "gestures": evaluation.gestures,
        "colours": colours(len(evaluation.gestures)),
        "rows": {
            name: [
                (round(start * unit, 3), round((end - start) * unit, 3), gesture)
                for start, end, gesture in runs(values[::stride])
                if gesture >= 0
            ]
            for name, values in rows.items()
        },
        "confidence": " ".join(
            f"{(n + 0.5) * unit:.2f},{1 - value:.2f}" for n, value in enumerate(confidence)
        ),
        "ticks": time_ticks(len(evaluation.top) * evaluation.hop_s),
    }
