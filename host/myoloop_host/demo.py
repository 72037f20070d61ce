"""The whole loop, once, between a real server and a real edge process on loopback."""

import json
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.inference.bundle import Bundle
from myoloop_edge.inference.labels import sample_labels
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.slots import Slots
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.files import PathLike
from myoloop_edge.util.processes import Server, run_command, wait_for
from myoloop_host.evaluation.evaluate import evaluate
from myoloop_host.evaluation.report import write_report
from myoloop_host.evaluation.scores import Evaluation, score
from myoloop_host.model.model import Model
from myoloop_host.server import fleet, overview
from myoloop_host.server.store import Store
from myoloop_host.training.train import train
from myoloop_host.util.subjects import find_wearings

# The later wearing is all the signal that will come, so the server must not wait for more.
_ENOUGH_S = 5
_NEAR_DEGREES = 25
_FIRST, _RECALIBRATED = 1, 2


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
        later = Wearing(turn_degrees=40, drift=0.25, day=1)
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
    alone: Evaluation
    """The first bundle again, once the device has followed the band on its own."""
    found: str
    """What the device found, and how soon."""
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
    model.settings.check(story.test.signal, "its test part")
    reason, found = _close_the_loop(model, story.unlabelled, method, folder, say)
    before, after = (
        evaluate(folder / f"{when}.bundle", story.test) for when in ("before", "after")
    )

    alone = _evaluate_alone(Bundle.load(folder / "before.bundle"), story)

    notes = [
        story.origin,
        f"The device alone: {found}.",
        f"Recalibration: {reason}.",
        "All are scored on a part of the later wearing that none has seen. Before and after "
        "recalibration the bundles are frozen, so the change is the host's alone.",
    ]
    sections = {
        "Before recalibration": before,
        "The device alone, with no host": alone,
        "After recalibration": after,
    }
    write_report(folder / "report.html", "Myoloop demo", notes, sections)
    return Outcome(before, alone, found, after, reason, folder / "report.html")


def _evaluate_alone(bundle: Bundle, story: Story) -> Evaluation:
    """On the test part, after the unlabelled part has been played."""
    pipeline, settings = Pipeline(bundle), bundle.settings
    pipeline.push(settings.conform(story.unlabelled).emg)
    pipeline.reset()
    decisions = pipeline.push(settings.conform(story.test.signal).emg)
    label = sample_labels(story.test, bundle.gestures, "the test part")
    return score(decisions, label, bundle.gestures, settings)


def _close_the_loop(
    model: Model, signal: Signal, method: str | None, folder: Path, say: Callable[[str], None]
) -> tuple[str, str]:
    """Copies the server's first two versions to `folder`.

    Returns its verdict, and what the device found before that, both in words.
    """
    options = ["--enough", _ENOUGH_S, "--jobs", 1, *(["--method", method] if method else [])]
    with ExitStack() as stack:
        scratch = stack.enter_context(tempfile.TemporaryDirectory(dir=folder))
        data, device, worn = (Path(scratch, name) for name in ("server", "device", "worn.npz"))
        server = stack.enter_context(Server(data, *options))
        store = stack.enter_context(Store(data))
        fleet.enrol(store, "demo", fleet.Calibration.of(model), device, server.url)
        own = store.named("demo")["id"]
        say(f"Started a server at {server.url}, and enrolled a device with the int8 model")

        Recording(signal).save(worn)
        edge = ("run", "--sync", device, "--source", f"file:{worn}", "--quiet")
        fleet.pin(store, own, _FIRST)  # So that one job takes all of the signal, once it is in.
        found = _wear(edge, signal, say)
        fleet.pin(store, own, None)
        say("The device uploads that signal, without labels, and the server recalibrates")
        wait_for(lambda: not sync_once(device).recalibrating, "the recalibration", 0.1)
        reason = "too little of the signal shows movement; kept the old weights"
        if len(overview.versions(store, own)) > 1:
            reason = _verdict(store, own, device, say)

        latest = _RECALIBRATED if store.bundle_sha256(own, _RECALIBRATED) else _FIRST
        for kind in ("model", "bundle"):
            for when, number in (("before", _FIRST), ("after", latest)):
                shutil.copyfile(store.files(own) / f"{number}.{kind}", folder / f"{when}.{kind}")
    return reason, found


def _wear(edge: Sequence[object], signal: Signal, say: Callable[[str], None]) -> str:
    """Returns what the edge found of the band, in words."""
    say(f"An edge process decides on {signal.seconds:.0f} s of the next wearing, and spools it")
    lines = map(json.loads, run_command(*edge, "--speed", "max").splitlines())
    windows = [line for line in lines if line["end"] > line["start"]]
    undecided = np.mean([window["gesture"] is None for window in windows])
    say(f"  {len(windows):,} windows, {undecided:.0%} of them without a decision")
    turn_degrees = windows[-1]["turn_degrees"]
    if not turn_degrees:
        return "it found no turn of the band"
    # From then on the turn was only refined.
    far = [
        window["end"]
        for window in windows
        if not window["turn_degrees"]
        or abs((window["turn_degrees"] - turn_degrees + 180) % 360 - 180) > _NEAR_DEGREES
    ]
    seconds = far[-1] / signal.rate_hz
    return f"it found the band turned by {abs(turn_degrees)} degrees after {seconds:.1f} s"


def _verdict(store: Store, device: str, folder: Path, say: Callable[[str], None]) -> str:
    """The job's reason."""
    job, state = overview.versions(store, device)[0], Slots(folder).state()
    if job.state == "failed" or state.problem:
        raise CheckError(f"the recalibration failed: {state.problem or job.reason}")
    if state.version == _RECALIBRATED:
        say("The edge has checked the new bundle's signature and self-test, and switched to it")
    return job.reason
