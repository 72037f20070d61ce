"""Evaluations for people: as lines of text, and as one self-contained HTML page."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from myoloop_edge.data.gestures import find_rest
from myoloop_edge.inference.decisions import NO_GESTURE
from myoloop_edge.inference.labels import runs
from myoloop_edge.util.arrays import Array
from myoloop_edge.util.files import PathLike, atomic_write
from myoloop_edge.util.html import colours, render, time_ticks
from myoloop_host.evaluation.fitness import RULE, compare, judge, whole_percent
from myoloop_host.evaluation.gate_curve import chart
from myoloop_host.evaluation.scores import Evaluation

_TIMELINE_POINTS = 3000


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.1%}"


def counts_commands(metrics: Mapping[str, Any]) -> bool:
    """Whether these are the metrics of brief gestures or of no commands, and not of windows."""
    return "accuracy" not in metrics


def command_headlines(metrics: Mapping[str, Any]) -> dict[str, str]:
    false = (
        f"{metrics['false_commands_per_hour']:.0f} an hour "
        f"({metrics['false_commands']} in {metrics['seconds']:.0f} s)"
    )
    if "takes" not in metrics:
        return {"False commands": f"{false}; with no labels, every command counts as false"}
    median, p90 = metrics["delay_ms"]["median"], metrics["delay_ms"]["p90"]
    delay = "n/a"
    if median is not None:
        delay = f"median {median:.0f} ms, 90th percentile {p90:.0f} ms after the gesture's end"
    return {
        "Hits": f"{percent(metrics['hit_rate'])} of {metrics['takes']:,} takes",
        **{name.capitalize(): str(metrics[name]) for name in ("misses", "wrong", "doubles")},
        "False commands": false,
        "Delay": delay,
    }


def command_tables(metrics: Mapping[str, Any]) -> list[list[list[str]]]:
    """Each is rows of cells, of which the first row and column are titles."""
    tables: list[list[list[object]]] = []
    if per_gesture := metrics.get("per_gesture"):
        rows = [[name, *counts.values()] for name, counts in per_gesture.items()]
        tables.append([["gesture", *next(iter(per_gesture.values()))], *rows])
    if by_activity := metrics.get("by_activity"):
        keys = ("seconds", "false_commands", "false_commands_per_hour")
        rows = [[row["activity"], *(round(row[key]) for key in keys)] for row in by_activity]
        tables.append([["activity", "seconds", "commands", "an hour"], *rows])
    if by_gesture := metrics.get("by_gesture"):
        tables.append([["gesture", "commands"], *map(list, by_gesture.items())])
    return [[[str(cell) for cell in row] for row in table] for table in tables]


def headlines(evaluation: Evaluation) -> dict[str, str]:
    metrics = evaluation.metrics
    if counts_commands(metrics):
        return command_headlines(metrics)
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


def curve_rows(metrics: Mapping[str, Any]) -> list[list[str]]:
    """The gate's curve, with a first row of titles. Without a gate there are no rows."""
    rows = [
        [
            f"{point['gate']:g}" if point["gate"] else "off",
            percent(point["missed"]),
            f"{point['false_commands_per_hour']:.0f}",
        ]
        for point in metrics.get("gate_curve", ())
    ]
    return [["gate", "missed", "false commands an hour"], *rows] if rows else []


def as_lines(evaluation: Evaluation) -> Iterator[str]:
    yield from _score_lines(evaluation)
    for index, (gate, missed, false) in enumerate(curve_rows(evaluation.metrics)):
        yield ("" if index else "\n") + f"{gate:<8}{missed:>8}{false:>24}"


def verdict_lines(evaluations: Mapping[str, Evaluation]) -> Iterator[str]:
    """The report's headline, for a terminal."""
    fitnesses = {name: judge(evaluation) for name, evaluation in evaluations.items()}
    for name, fitness in fitnesses.items():
        yield f"\n{name}: {fitness.title.lower()}"
        yield from (f"  {finding}" for finding in fitness.findings)
    if comparison := compare(fitnesses):
        yield f"\n{comparison}"


def _score_lines(evaluation: Evaluation) -> Iterator[str]:
    for name, value in headlines(evaluation).items():
        yield f"{name:<18} {value}"
    width = max(map(len, ("gesture", *evaluation.gestures)))
    if counts_commands(evaluation.metrics):
        for table in command_tables(evaluation.metrics):
            yield ""
            for title, *cells in table:
                yield title.ljust(max(width, len("activity"))) + "".join(c.rjust(11) for c in cells)
        return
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
        {
            "name": name,
            "headlines": headlines(evaluation),
            **_details(evaluation.metrics),
            **_timeline(evaluation),
        }
        for name, evaluation in evaluations.items()
    ]
    fitnesses = {name: judge(evaluation) for name, evaluation in evaluations.items()}
    verdicts = {"fitnesses": fitnesses, "comparison": compare(fitnesses), "rule": RULE}
    write_page(path, "report.html", title=title, notes=notes, sections=sections, **verdicts)


def _details(metrics: Mapping[str, Any]) -> Mapping[str, Any]:
    scores = {"command_tables": command_tables(metrics)} if counts_commands(metrics) else metrics
    rows = curve_rows(metrics)
    return {**scores, "curve_rows": rows, "curve": chart(metrics["gate_curve"]) if rows else None}


def write_page(path: PathLike, template: str, **values: Any) -> None:
    filters: dict[str, Callable[..., str]] = {
        "percent": percent,
        "whole_percent": whole_percent,
        "span": span,
    }
    page = render("myoloop_host", template, filters, **values)
    with atomic_write(path) as file:
        file.write(page)


def _commands_first(evaluation: Evaluation, stride: int) -> Array:
    """The decisions, with each command also in the first window of its stride."""
    decided, rest = evaluation.decided.copy(), find_rest(evaluation.gestures)
    commands = np.flatnonzero((decided != NO_GESTURE) & (decided != rest))
    decided[commands - commands % stride] = decided[commands]
    return decided


def _timeline(evaluation: Evaluation) -> dict[str, Any]:
    """Bars and a confidence line, in percent of the width. Long recordings are thinned."""
    stride = math.ceil(len(evaluation.top) / _TIMELINE_POINTS)
    rows = {"Label": evaluation.truth, "Network": evaluation.top, "Decision": evaluation.decided}
    if counts_commands(evaluation.metrics):
        # Thinning must not lose a command, which may last only a few windows.
        rows["Decision"] = _commands_first(evaluation, stride)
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
