"""The whole loop, once, between a real server and a real edge process on loopback."""

import json
import re
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.data.simulator import Wearing
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.slots import Slots
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.files import PathLike
from myoloop_edge.util.processes import Command, Server, run_command, wait_for
from myoloop_host.evaluation.evaluate import Evaluation, evaluate
from myoloop_host.evaluation.report import write_report
from myoloop_host.model.model import Model
from myoloop_host.server import fleet, overview
from myoloop_host.server.store import Store
from myoloop_host.training.train import train
from myoloop_host.util.subjects import find_wearings

# The later wearing is all the signal that will come, so the server must not wait for more.
_ENOUGH_S = 5
_SPEED, _SYNC_EVERY_S = 10, 2
_FIRST, _RECALIBRATED = 1, 2
_SWITCHED = re.compile(r"running version (?!1$)")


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
    reason = _close_the_loop(model, story.unlabelled, method, folder, say)
    before, after = (
        evaluate(folder / f"{when}.bundle", story.test) for when in ("before", "after")
    )

    notes = [
        story.origin,
        f"Recalibration: {reason}.",
        "Both int8 bundles are scored on a part of the later wearing that neither has seen.",
    ]
    sections = {"Before recalibration": before, "After recalibration": after}
    write_report(folder / "report.html", "Myoloop demo", notes, sections)
    return Outcome(before, after, reason, folder / "report.html")


def _close_the_loop(
    model: Model, signal: Signal, method: str | None, folder: Path, say: Callable[[str], None]
) -> str:
    """Copies the server's first two versions to `folder`, and returns its verdict in words."""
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
        _wear(edge, signal, say)
        say("The device uploads that signal, without labels")
        sync_once(device)
        reason = "too little of the signal shows movement; kept the old weights"
        if len(overview.versions(store, own)) > 1:
            reason = _keep_deciding(edge, lambda: _verdict(store, own, device), say)

        latest = _RECALIBRATED if store.bundle_sha256(own, _RECALIBRATED) else _FIRST
        for kind in ("model", "bundle"):
            for when, number in (("before", _FIRST), ("after", latest)):
                shutil.copyfile(store.files(own) / f"{number}.{kind}", folder / f"{when}.{kind}")
    return reason


def _wear(edge: Sequence[object], signal: Signal, say: Callable[[str], None]) -> None:
    say(f"An edge process decides on {signal.seconds:.0f} s of the next wearing, and spools it")
    lines = map(json.loads, run_command(*edge, "--speed", "max").splitlines())
    undecided = [one["gesture"] is None for one in lines if one["end"] > one["start"]]
    say(f"  {len(undecided):,} windows, {np.mean(undecided):.0%} of them without a decision")


def _keep_deciding(
    edge: Sequence[object], verdict: Callable[[], tuple[str, str]], say: Callable[[str], None]
) -> str:
    """Keep an edge running until it is on the server's new bundle, or none will come. Says why."""
    say("The server recalibrates, while an edge process goes on deciding")

    def is_over() -> bool:
        # The signal that it plays meanwhile may earn a third version before the wearer rests.
        switched = any(_SWITCHED.match(line) for line in running.err)
        return switched or verdict()[0] in ("kept", "failed")

    with Command(*edge, "--speed", _SPEED, "--sync-every", _SYNC_EVERY_S) as running:

        def play_on() -> bool:
            if running.has_ended() and not is_over():
                running.start()
            return is_over()

        wait_for(play_on, "the recalibration", 0.1)
    state, reason = verdict()
    if state == "failed":
        raise CheckError(f"the recalibration failed: {reason}")
    if state == "accepted":
        say("The edge has checked the new bundle's signature and self-test, and switched to it")
    return reason


def _verdict(store: Store, device: str, folder: Path) -> tuple[str, str]:
    """The state of the first job, and its reason."""
    if problem := Slots(folder).state().problem:
        return "failed", problem
    job = overview.versions(store, device)[-_RECALIBRATED]
    return job.state, job.reason
