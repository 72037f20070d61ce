"""Seeded faults in a running edge, server and link, and what must hold through all of them."""

import json
import random
import signal
import tempfile
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

import psutil
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from myoloop_edge.inference.pipeline import Pipeline
from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.client import sync_once
from myoloop_edge.sync.release import Release
from myoloop_edge.sync.slots import Slots
from myoloop_edge.sync.spool import Spool
from myoloop_edge.util.errors import CheckError
from myoloop_edge.util.processes import Command, Server, wait_for
from myoloop_host.bench.sync.relay import Exchange, Relay
from myoloop_host.bench.sync.rig import decisions, process_of, with_clock, workers
from myoloop_host.bench.tables import markdown_table
from myoloop_host.model.model import Model
from myoloop_host.server import fleet, overview
from myoloop_host.server.recalibration import Files
from myoloop_host.server.store import Store
from myoloop_host.util.progress import progress

_SOURCE = "sim:day=1,turn=20"
_YEAR_S = 365 * 86400


class Trial:
    """One device on simulated signal, syncing twice a second through a relay."""

    def __init__(self, model: Model, folder: Path, seed: int, stack: ExitStack) -> None:
        self._model, self._random, self._folder = model, random.Random(seed), folder / "device"
        self._clocks = folder / "edge.clock", folder / "server.clock"
        options = ("--enough", 6, "--jobs", 1, "--retain-days", 1)
        server = Server(folder / "data", *options, launcher=with_clock(self._clocks[1]))
        self._server = stack.enter_context(server)
        self.relay = stack.enter_context(Relay(self._server.url))
        self.store = stack.enter_context(Store(folder / "data"))
        self._calibration = fleet.Calibration.of(model)
        fleet.enrol(self.store, "trial", self._calibration, self._folder, self.relay.url)
        self.device: str = self.store.named("trial")["id"]
        self._slots, self._unfit = Slots(self._folder), set[str]()
        run = ("run", "--sync", self._folder, "--source", _SOURCE, "--speed", 5)
        edge = Command(*run, "--sync-every", 0.5, launcher=with_clock(self._clocks[0]))
        self._edge = stack.enter_context(edge)
        self.decisions = 0

    def kill_the_edge(self) -> None:
        self._kill_in_an_exchange(self._edge)

    def kill_the_server(self) -> None:
        if self._random.random() < 0.3:
            self._running_worker()
            self._restart(self._server, signal.SIGKILL)
        else:
            self._kill_in_an_exchange(self._server)

    def kill_a_worker(self) -> None:
        while True:
            with suppress(psutil.NoSuchProcess):
                self._running_worker().kill()
                return

    def cut_a_connection(self) -> None:
        share = self._random.random()
        self._in_an_exchange(lambda exchange: setattr(exchange, "cut", share))

    def fill_the_edge_disk(self) -> None:
        since = len(self._edge.err)
        with ExitStack() as stack:
            self._fill_disk(self._edge, stack)
            self._publish()
            self._edge.until_logged("cannot write", since)
            self._edge.until_logged("not being spooled", since)
            self._check_deciding()

    def fill_the_server_disk(self) -> None:
        since = len(self.relay.statuses)
        with ExitStack() as stack:
            self._fill_disk(self._server, stack)
            self._server.until(lambda: 507 in self.relay.statuses[since:], "a refusal")

    def corrupt_a_bundle(self) -> None:
        where = self._random.choice(["on the way", "before signing", "on the device"])
        if where == "on the way":
            self._bundle_trap(lambda one: setattr(one, "answer", self._spoiled(one.answer)))
        elif where == "before signing":
            files = self._calibration.files
            files = replace(files, bundle=self._spoiled(files.bundle))
            self._unfit.add(digest(files.bundle))
            since = len(self._edge.err)
            fleet.publish(self.store, self.device, replace(self._calibration, files=files))
            self._edge.until_logged("was refused", since)
        else:
            self._publish()  # So that the device has a bundle to fall back on.
            self._until_released()
            self._edge.stop(signal.SIGKILL)
            path = self._slots.path(self._slots.state().sha256)
            path.write_bytes(self._spoiled(path.read_bytes()))
            self._restart(self._edge, signal.SIGKILL)
            self._edge.until_logged("failed to start")

    def sign_wrongly(self) -> None:
        """Offer a real bundle, under another key or for another device."""
        version = overview.versions(self.store, self.device)[-1]
        release = Release(self.device, 10**6, version.number, str(version.sha256))
        signed = self._random.choice(
            [
                release.sign(Ed25519PrivateKey.generate()),
                replace(release, device="another").sign(self.store.key),
            ]
        )
        answer = json.dumps(dict(zip(("release", "signature"), signed, strict=True))).encode()
        sprung = self.relay.trap("check-in", lambda one: setattr(one, "answer", answer))
        self._edge.until(sprung.is_set, "a check-in")

    def jump_a_clock(self) -> None:
        clock = self._random.choice(self._clocks)
        clock.write_text(str(self._random.choice([-50 * _YEAR_S, -3600, 3600, 10 * _YEAR_S])))
        self._publish()
        self._until_released()
        self._check_syncing()
        clock.unlink()

    def check(self) -> None:
        """The edge decides and syncs again, on a bundle that the server released and that works."""
        self._check_deciding()
        self._check_syncing()
        self._until_released()
        state = self._slots.state()
        released = {one.sha256 for one in overview.versions(self.store, self.device)}
        sequence = self.store.device(self.device)["sequence"]
        if state.sha256 not in released - self._unfit or state.sequence > sequence:
            raise CheckError(f"the edge took a release that it should have refused: {state}")

    def finish(self) -> None:
        """Stop the signal, send the rest, and compare the server's store with what passed."""
        self._edge.stop()
        self._count_decisions()
        wait_for(lambda: not sync_once(self._folder).recalibrating, "the last job", 0.5)
        Pipeline.load(self._slots.start()[1])
        if left := Spool(self._folder).entries():
            raise CheckError(f"{len(left)} chunks never reached the server")
        audit(self.store, self.device, self.relay.acknowledged | self.relay.offered)

    def _check_deciding(self) -> None:
        since = len(self._edge.out)
        self._edge.until(
            lambda: any(d["gesture"] for d in decisions(self._edge, since)), "a gesture"
        )

    def _check_syncing(self) -> None:
        count = len(self.relay.acknowledged)
        self._server.until(lambda: len(self.relay.acknowledged) > count, "an upload")

    def _until_released(self) -> None:
        sequence = self.store.device(self.device)["sequence"]
        self._edge.until(lambda: self._slots.state().settled >= sequence, "the release")

    def _count_decisions(self) -> None:
        ends = [one["end"] for one in decisions(self._edge)]
        window, hop = self._model.settings.window, self._model.settings.hop
        if ends != list(range(window, window + hop * len(ends), hop)):
            raise CheckError("the edge skipped or repeated a decision")
        self.decisions += len(ends)

    def _restart(self, command: Command, how: int) -> None:
        command.stop(how)
        if command is self._edge:
            self._count_decisions()
        command.start()

    def _kill_in_an_exchange(self, command: Command) -> None:
        # From inside the request that is under way to inside the switch that follows it.
        killer = threading.Timer(10 ** self._random.uniform(-3, 0), command.process.kill)
        self._in_an_exchange(lambda _: killer.start())
        killer.join()
        self._restart(command, signal.SIGKILL)

    def _in_an_exchange(self, spoil: Callable[[Exchange], object]) -> None:
        route = self._random.choice(["chunks", "chunks", "check-in", "bundles"])
        if route == "bundles":
            self._bundle_trap(spoil)
        else:
            wait_for(
                self.relay.trap(route, spoil, answered=self._random.random() < 0.5).is_set, route
            )

    def _bundle_trap(self, spoil: Callable[[Exchange], object]) -> None:
        sprung = self.relay.trap("bundles", spoil)
        self._publish()
        wait_for(sprung.is_set, "a download")

    def _publish(self) -> None:
        """Release the calibration again, as a bundle with bytes of its own."""
        history = (*self._model.history, {"copy": self._random.random()})
        files = Files.of(replace(self._model, history=history))
        fleet.publish(self.store, self.device, replace(self._calibration, files=files))

    def _running_worker(self) -> psutil.Process:
        if not workers(self._server):
            self._restart(self._edge, signal.SIGTERM)  # A new wearing soon earns a job.
        return wait_for(lambda: workers(self._server), "a job")[0]

    def _fill_disk(self, command: Command, stack: ExitStack) -> None:
        """The kernel fails each write past a file's first few bytes, as on a disk that fills up."""
        process = process_of(command)
        before = process.rlimit(psutil.RLIMIT_FSIZE)
        process.rlimit(psutil.RLIMIT_FSIZE, (self._random.choice([0, 100, 1000]), before[1]))
        stack.callback(process.rlimit, psutil.RLIMIT_FSIZE, before)

    def _spoiled(self, data: bytes) -> bytes:
        start = self._random.randrange(len(data) // 2)
        return data[:start] + self._random.randbytes(1000) + data[start + 1000 :]


FAULTS = (
    Trial.kill_the_edge,
    Trial.kill_the_server,
    Trial.kill_a_worker,
    Trial.cut_a_connection,
    Trial.fill_the_edge_disk,
    Trial.fill_the_server_disk,
    Trial.corrupt_a_bundle,
    Trial.sign_wrongly,
    Trial.jump_a_clock,
)


def audit(store: Store, device: str, sent: set[str]) -> None:
    """Each chunk that was sent is stored whole, has one row, and went into at most one job."""
    rows = Counter(row[0] for row in store.run("SELECT sha256 FROM chunks WHERE device=?", device))
    used = Counter(name for one in overview.versions(store, device) for name in one.chunks)
    whole = {digest(path.read_bytes()) for path in store.files(device).glob("*.chunk")}
    if lost := sent - (whole & rows.keys()):
        raise CheckError(f"{len(lost)} chunks were lost")
    if twice := [name for name, count in (rows | used).items() if count > 1]:
        raise CheckError(f"{len(twice)} chunks were counted twice")


def withstand(model: Model, count: int, seed: int) -> Iterator[str]:
    """Raises CheckError at the first breach. Every kind of fault comes once in each round."""
    order = random.Random(seed)
    faults = [
        one for _ in range(0, count, len(FAULTS)) for one in order.sample(FAULTS, len(FAULTS))
    ]
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        trial = Trial(model, Path(folder), seed, stack)
        trial.check()
        with progress("faults", count, "fault") as bar:
            for number, fault in enumerate(faults[:count], 1):
                try:
                    fault(trial)
                    trial.check()
                except CheckError as error:
                    raise CheckError(f"fault {number}, {_title(fault)}: {error}") from error
                bar.update()
        trial.finish()
        states = Counter(one.state for one in overview.versions(trial.store, trial.device))
        counts = {_title(fault).capitalize(): faults[:count].count(fault) for fault in FAULTS}
        counts |= {
            "Chunks stored, each once": len(trial.relay.acknowledged),
            "Decisions, none skipped": trial.decisions,
            **{f"Versions {state}": number for state, number in sorted(states.items())},
        }
    return markdown_table({"Count": {title: f"{number:,}" for title, number in counts.items()}})


def _title(fault: Callable[[Trial], None]) -> str:
    return fault.__name__.replace("_", " ")
