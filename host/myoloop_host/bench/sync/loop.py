"""A running edge, server and link that faults are put into, and what must hold through them."""

import random
import signal
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import psutil

from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.processes import Command, Server, wait_for
from myoloop_host.bench.sync.relay import Exchange, Relay
from myoloop_host.bench.sync.rig import decisions, with_clock, workers
from myoloop_host.model.exporting import make_bundle
from myoloop_host.model.model import Model
from myoloop_host.server import fleet, overview
from myoloop_host.server.recalibration import Files
from myoloop_host.server.store import Store

ENOUGH_S = 6
_SOURCE = "sim:day=1,turn=20"


class Loop:
    """One device on simulated signal, syncing twice a second through a relay."""

    def __init__(self, model: Model, folder: Path, chance: random.Random, stack: ExitStack) -> None:
        self.model, self.random, self.scratch = model, chance, folder
        self.folder, self.data = folder / "device", folder / "data"
        self.clocks = folder / "edge.clock", folder / "server.clock"
        options = ("--enough", ENOUGH_S, "--jobs", 1, "--retain-days", 1)
        server = Server(self.data, *options, launcher=with_clock(self.clocks[1]))
        self.server = stack.enter_context(server)
        self.relay = stack.enter_context(Relay(self.server.url))
        self.store = Store(self.data)
        stack.callback(lambda: self.store.__exit__())  # A restore puts another in its place.
        self._bundle = make_bundle(model)
        self.calibration = fleet.Calibration.of(model)
        fleet.enrol(self.store, "trial", self.calibration, self.folder, self.relay.url)
        self.device: str = self.store.named("trial")["id"]
        self.slots = Slots(self.folder)
        self.unfit = set[str]()
        """Bundles that the edge must never take."""
        self.lost = set[str]()
        """Chunks that a fault destroyed after the server had stored them."""
        self.outdated = set[str]()
        """Chunks that no job may take."""
        self.edge = stack.enter_context(self._edge_on(_SOURCE))
        self.decisions = 0

    def check(self) -> None:
        """The edge decides and syncs again, on a bundle that the server released and that works."""
        self.check_deciding()
        self.check_syncing()
        self.until_released()
        state = self.slots.state()
        released = {one.sha256 for one in overview.versions(self.store, self.device)}
        sequence = self.store.device(self.device)["sequence"]
        if state.sha256 not in released - self.unfit or state.sequence > sequence:
            raise CheckError(f"the edge took a release that it should have refused: {state}")

    def finish(self) -> None:
        """Stop the signal, send the rest, and compare the server's store with what passed."""
        self.stop_edge()
        wait_for(lambda: not sync_once(self.folder).recalibrating, "the last job", 0.5)
        Pipeline.load(self.slots.start()[1])
        if left := Spool(self.folder).entries():
            raise CheckError(f"{len(left)} chunks never reached the server")
        sent = (self.relay.acknowledged | self.relay.offered) - self.lost
        audit(self.store, self.device, sent, self.outdated)

    def check_deciding(self) -> None:
        since = len(self.edge.out)
        self.edge.until(lambda: any(d["gesture"] for d in decisions(self.edge, since)), "a gesture")

    def check_syncing(self) -> None:
        count = len(self.relay.acknowledged)
        self.server.until(lambda: len(self.relay.acknowledged) > count, "an upload")

    def until_released(self) -> None:
        sequence = self.store.device(self.device)["sequence"]
        self.edge.until(lambda: self.slots.state().settled >= sequence, "the release")

    def until_calibrated(self, sha256: str) -> None:
        """Until the edge has this calibration, or a recalibration of it."""

        def has_it() -> bool:
            release = self.slots.release(self.slots.state().sha256)
            return release is not None and release.calibration == sha256

        self.edge.until(has_it, "the calibration")

    def publish(self) -> str:
        """Release the calibration again, as a bundle with bytes of its own. Returns its hash."""
        copy = replace(self._bundle, about=self._bundle.about | {"copy": self.random.random()})
        files = Files.of(self.model, copy)
        fleet.publish(self.store, self.device, replace(self.calibration, files=files))
        return digest(files.bundle)

    def stop_edge(self, how: int = signal.SIGTERM) -> None:
        self.edge.stop(how)
        ends = [one["end"] for one in decisions(self.edge)]
        window, hop = self.model.settings.window, self.model.settings.hop
        if ends != list(range(window, window + hop * len(ends), hop)):
            raise CheckError("the edge skipped or repeated a decision")
        self.decisions += len(ends)

    def restart(self, command: Command, how: int) -> None:
        if command is self.edge:
            self.stop_edge(how)
        else:
            command.stop(how)
        command.start()

    @contextmanager
    def worn_on(self, source: str) -> Iterator[None]:
        """For one wearing, the edge has another source."""
        self.stop_edge()
        usual = self.edge
        with self._edge_on(source) as self.edge:
            yield
            self.stop_edge()
        self.edge = usual
        self.edge.start()

    def running_worker(self) -> psutil.Process:
        if not workers(self.server):
            self.restart(self.edge, signal.SIGTERM)  # A new wearing soon earns a job.
        return wait_for(lambda: workers(self.server), "a job")[0]

    def kill_in_an_exchange(self, command: Command) -> None:
        # From inside the request that is under way to inside the switch that follows it.
        killer = threading.Timer(10 ** self.random.uniform(-3, 0), command.process.kill)
        self.in_an_exchange(lambda _: killer.start())
        killer.join()
        self.restart(command, signal.SIGKILL)

    def in_an_exchange(self, spoil: Callable[[Exchange], object]) -> None:
        route = self.random.choice(["chunks", "chunks", "check-in", "bundles"])
        if route == "bundles":
            self.in_a_download(spoil)
        else:
            sprung = self.relay.trap(route, spoil, answered=self.random.random() < 0.5)
            wait_for(sprung.is_set, route)

    def in_a_download(self, spoil: Callable[[Exchange], object]) -> None:
        sprung = self.relay.trap("bundles", spoil)
        self.publish()
        wait_for(sprung.is_set, "a download")

    def _edge_on(self, source: str) -> Command:
        run = ("run", "--sync", self.folder, "--source", source, "--speed", 5)
        return Command(*run, "--sync-every", 0.5, launcher=with_clock(self.clocks[0]))


def audit(store: Store, device: str, sent: set[str], outdated: set[str]) -> None:
    """Each chunk that was sent is stored whole and has one row. Each job took its chunks once,
    from its own wearing, and none that was outdated.
    """
    rows = store.run("SELECT sha256, wearing FROM chunks WHERE device = ?", device)
    wearings, counts = dict(map(tuple, rows)), Counter(row["sha256"] for row in rows)
    whole = {digest(path.read_bytes()) for path in store.files(device).glob("*.chunk")}
    if lost := sent - (whole & wearings.keys()):
        raise CheckError(f"{len(lost)} chunks were lost")
    for job in overview.versions(store, device):
        counts |= Counter(job.chunks)
        if any(wearings.get(name, job.wearing) != job.wearing for name in job.chunks):
            raise CheckError(f"version {job.number} took signal of another wearing")
        if outdated.intersection(job.chunks):
            raise CheckError(f"version {job.number} took signal that was outdated")
    if twice := [name for name, count in counts.items() if count > 1]:
        raise CheckError(f"{len(twice)} chunks were counted twice")
