"""Where decisions go, by the name that `--output` gives them."""

import json
import sys
from collections.abc import Callable
from contextlib import ExitStack

from myoloop_edge.errors import InputError
from myoloop_edge.live.loop import Output, Update
from myoloop_edge.live.outlet import write_through

_LOG_DEPTH = 1200


def as_json(update: Update) -> str:
    one, windowed = update.decision, update.latency_ms is not None
    return json.dumps(
        {
            "time": round(update.time, 4),
            "start": one.start,
            "end": one.end,
            "gesture": one.gesture,
            "index": update.index,
            "intensity": round(one.intensity, 4),
            "top_gesture": one.top_gesture if windowed else None,
            "confidence": round(one.confidence, 4),
            "fault": update.fault,
            "latency_ms": None if update.latency_ms is None else round(update.latency_ms, 2),
        }
    )


def _json(argument: str, stack: ExitStack) -> Output:
    return Output(lambda update: write_through(sys.stdout, as_json(update) + "\n"), _LOG_DEPTH)


OUTPUTS: dict[str, Callable[[str, ExitStack], Output]] = {"json": _json}


def open_output(text: str, stack: ExitStack) -> Output:
    """The output for `NAME` or `NAME:ARGUMENT`, which `stack` will close."""
    name, _, argument = text.partition(":")
    if name not in OUTPUTS:
        raise InputError(f"unknown output {text!r}; use {', '.join(OUTPUTS)}")
    return OUTPUTS[name](argument, stack)
