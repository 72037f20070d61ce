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
    """Decide on a live source until it ends, and pass each decision to a callback.

    Args:
        pipeline: From `Pipeline.load`. It is reset first.
        source: Named as for `myoloop run --source`, such as "myo:ADDRESS", "lsl" or "sim".
        callback: Called with each `Decision` on a thread of its own; if it is slow, it misses the
            oldest. Without signal it gets decisions that have a `fault` and no gesture, and so does
            its last call. What it raises ends the run, and is raised from here.
        seconds: Stop after this much signal.
        speed: Play a recording or the simulator at this multiple of real time.

    Raises:
        InputError: The source is unknown, cannot be opened or does not fit the bundle.
    """
    pipeline.reset()
    with Feed.of(source, Overrides(), speed) as feed:
        output = Output(lambda update: callback(update.decision))
        run_loop(feed, pipeline, settings_of(pipeline), [output], seconds)
