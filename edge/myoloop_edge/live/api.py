"""Live use from Python."""

import math
from collections.abc import Callable

from myoloop_edge.data.overrides import Overrides
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.pipeline import Pipeline, settings_of
from myoloop_edge.live.feed import Feed
from myoloop_edge.live.loop import Output, run_loop


def run(
    pipeline: Pipeline,
    source: str,
    callback: Callable[[Decision], object],
    *,
    seconds: float = math.inf,
    speed: float = 1.0,
) -> None:
    """Call `callback` with each decision on a source, named as for `myoloop run --source`.

    It is called on a thread of its own, and misses the oldest decisions if it is slow. Without
    signal it gets decisions that have a `fault` and no gesture, and so does its last call. The run
    ends with the source, after `seconds` of signal, or with what `callback` raises.
    """
    pipeline.reset()
    with Feed.of(source, Overrides(), speed) as feed:
        output = Output(lambda update: callback(update.decision))
        run_loop(feed, pipeline, settings_of(pipeline), [output], seconds)
