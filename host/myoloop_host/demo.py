"""The whole loop, once: train, export, stream, recalibrate, export, compare."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from myoloop_edge.files import PathLike
from myoloop_edge.pipeline import Pipeline
from myoloop_edge.recording import Recording, Signal
from myoloop_edge.simulator import Wearing
from myoloop_host.adaptation import adapt
from myoloop_host.evaluation import Evaluation, evaluate
from myoloop_host.exporting import export
from myoloop_host.report import write_report
from myoloop_host.subjects import find_wearings
from myoloop_host.training import train


@dataclass(frozen=True)
class Story:
    """A labelled first wearing, and two disjoint parts of a later one."""

    origin: str
    calibration: Recording
    unlabelled: Signal
    test: Recording

    @staticmethod
    def recorded(folder: PathLike) -> "Story":
        first, second, *_ = find_wearings(folder)
        return Story(
            f"Recordings in {folder}, wearings {first.number} and {second.number}.",
            Recording.load(first.fit),
            Signal.load(second.fit),
            Recording.load(second.test),
        )

    @staticmethod
    def simulated() -> "Story":
        later = Wearing(turn_degrees=25, drift=0.25, day=1)
        return Story(
            f"The signal is simulated: a band put back on turned by {later.turn_degrees:g} "
            "degrees, with drifted gains. It says nothing about accuracy on people.",
            Wearing().record(4),
            later.record(4).signal,
            later.record(2, seed=1),
        )


@dataclass(frozen=True)
class Outcome:
    before: Evaluation
    after: Evaluation
    reason: str
    report: Path


def run_demo(
    story: Story,
    folder: Path,
    say: Callable[[str], None],
    features: str | None = None,
    network: str | None = None,
    method: str | None = None,
    seed: int = 0,
) -> Outcome:
    """Leaves both models, both bundles and the report in `folder`."""
    say(f"Training on {story.calibration.signal.seconds:.0f} s of labelled signal")
    model = train([story.calibration], features=features, network=network, seed=seed)
    model.settings.check(story.unlabelled, "the later wearing")
    say("Exporting to int8")
    model.save(folder / "before.model")
    export(model, folder / "before.bundle")
    before = evaluate(folder / "before.bundle", story.test)

    say(f"Streaming {story.unlabelled.seconds:.0f} s of the next wearing through the edge")
    pipeline, emg, hop = (
        Pipeline.load(folder / "before.bundle"),
        story.unlabelled.emg,
        model.settings.hop,
    )
    decisions = [one for at in range(0, len(emg), hop) for one in pipeline.push(emg[at : at + hop])]
    undecided = np.mean([decision.gesture is None for decision in decisions])
    say(f"  {len(decisions):,} windows, {undecided:.0%} of them without a decision")

    say("Recalibrating on that signal, without labels")
    result = adapt(model, [story.unlabelled], method=method, seed=seed)
    say("Exporting to int8 again")
    result.model.save(folder / "after.model")
    export(result.model, folder / "after.bundle")
    after = evaluate(folder / "after.bundle", story.test)

    notes = [
        story.origin,
        f"Recalibration: {result.reason}.",
        "Both int8 bundles are scored on a part of the later wearing that neither has seen.",
    ]
    sections = {"Before recalibration": before, "After recalibration": after}
    write_report(folder / "report.html", "Myoloop demo", notes, sections)
    return Outcome(before, after, result.reason, folder / "report.html")
