"""The whole loop between real processes: a running edge uploads, takes a bundle, and improves."""

import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from myoloop_edge.data.recording import Recording, Signal
from myoloop_edge.inference.decisions import Decision
from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.processes import Command, Server
from myoloop_host.bench.sync.rig import decisions, process_of
from myoloop_host.bench.tables import markdown_table
from myoloop_host.evaluation.evaluate import evaluate
from myoloop_host.server import fleet
from myoloop_host.server.store import Store
from myoloop_host.training.train import train
from myoloop_host.util.progress import progress
from myoloop_host.util.subjects import find_wearings

_COMPARED = 200
_LONGEST_S = 300


@dataclass(frozen=True)
class Outcome:
    before: float
    after: float
    """Balanced accuracy on the test part, of the bundles that the edge was seen to run."""
    decisions: int
    missed: int
    longest_wait_ms: float
    plain_wait_ms: float
    """The same in a `run` beside it that does not sync, which shows the machine's own stalls."""
    edge_mb: float


def close_the_loop(subject: Path, speed: float) -> Outcome:
    """Play the second wearing's unlabelled fit part over and over, syncing after each pass."""
    first, second = find_wearings(subject)[:2]
    model, played = train([Recording.load(first.fit)]), Signal.load(second.fit)
    every_s = played.seconds / speed
    played = replace(played, emg=np.tile(played.emg, (2 + int(_LONGEST_S / every_s), 1)))
    with tempfile.TemporaryDirectory() as name, Server(Path(name, "data")) as server:
        folder, source = Path(name, "device"), Path(name, "played.npz")
        Recording(played).save(source)
        with Store(Path(name, "data")) as store:
            fleet.enrol(store, "device", fleet.Calibration.of(model), folder, server.url)
            device = store.named("device")["id"]
            bundles, play = (
                [store.files(device) / "1.bundle"],
                ("--source", source, "--speed", speed),
            )
            with (
                Command("run", "--sync", folder, *play, "--sync-every", every_s) as edge,
                Command("run", bundles[0], *play) as plain,
            ):
                edge.until(lambda: any(_later_version(line) for line in edge.err), "a new bundle")
                switched = len(edge.out)
                edge.until(lambda: len(edge.out) > switched + _COMPARED, "decisions")
                plain.until(lambda: len(plain.out) > _COMPARED, "decisions")
                edge_mb = process_of(edge).memory_info().rss / 1e6
            number = next(filter(None, map(_later_version, edge.err)))
            bundles.append(store.files(device) / f"{number}.bundle")
        live = decisions(edge)[: switched + _COMPARED]
        old, new = (Pipeline.load(one).push(played.emg[: live[-1]["end"]]) for one in bundles)
        _check_same(live[:_COMPARED], old)
        _check_same(live[-_COMPARED:], new)
        # The old bundle's tracker may name the gestures alike, but it has found a turn to do so.
        if live[-1]["turn_degrees"] not in {one.turn_degrees for one in new}:
            raise CheckError("the edge has the band where the new bundle never had it")
        test = Recording.load(second.test)
        before, after = (evaluate(one, test).metrics["balanced_accuracy"] for one in bundles)
    missed = len({one.end for one in old} - {one["end"] for one in live})
    waits_ms = (
        1000 * np.diff([one["time"] for one in run]).max() for run in (live, decisions(plain))
    )
    return Outcome(before, after, len(live), missed, next(waits_ms), next(waits_ms), edge_mb)


def report(subjects: Sequence[Path], speed: float) -> Iterator[str]:
    loops = []
    with progress("loop", len(subjects), "person") as bar:
        for subject in subjects:
            loops.append(close_the_loop(subject, speed))
            bar.update()
    rows = {
        "People who got better": f"{sum(one.after > one.before for one in loops)} of {len(loops)}",
        "Accuracy before, %": f"{100 * np.mean([one.before for one in loops]):.1f}",
        "Accuracy after, %": f"{100 * np.mean([one.after for one in loops]):.1f}",
        "Decisions": f"{sum(one.decisions for one in loops):,}",
        "Decisions missed": f"{sum(one.missed for one in loops):,}",
        "Longest wait between two, ms": f"{max(one.longest_wait_ms for one in loops):.0f}",
        "The same without syncing, ms": f"{max(one.plain_wait_ms for one in loops):.0f}",
        "Edge's memory, MB": f"{max(one.edge_mb for one in loops):.0f}",
    }
    return markdown_table({f"{speed:g} x real time": rows})


def _later_version(line: str) -> int | None:
    number = line.partition("running version ")[2].strip()
    return int(number) if number not in ("", "1") else None


def _check_same(live: Sequence[dict[str, Any]], offline: Sequence[Decision]) -> None:
    """Nearly the same: a tracker that took over from another has seen other signal."""
    expected = {one.end: one.top_gesture for one in offline}
    same = [one["top_gesture"] == expected[one["end"]] for one in live]
    if np.mean(same) < 0.95:
        raise CheckError("the edge's decisions are not those of the bundle that it should run")
