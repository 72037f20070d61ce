"""Faults of the processes, the disks, the clocks and the link."""

import http.client
import json
import signal
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace

import psutil
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

from myoloop_edge.sync.chunk import digest
from myoloop_edge.sync.release import Release
from myoloop_edge.util.processes import PATIENCE_S, Command
from myoloop_host.bench.sync.loop import Loop
from myoloop_host.bench.sync.rig import process_of
from myoloop_host.server import fleet, keys, overview

_YEAR_S = 365 * 86400


def kill_the_edge(loop: Loop) -> None:
    loop.kill_in_an_exchange(loop.edge)


def kill_the_server(loop: Loop) -> None:
    if loop.random.random() < 0.3:
        loop.running_worker()
        loop.restart(loop.server, signal.SIGKILL)
    else:
        loop.kill_in_an_exchange(loop.server)


def kill_a_worker(loop: Loop) -> None:
    while True:
        with suppress(psutil.NoSuchProcess):
            loop.running_worker().kill()
            return


def cut_a_connection(loop: Loop) -> None:
    share = loop.random.random()
    loop.in_an_exchange(lambda exchange: setattr(exchange, "cut", share))


def fill_the_edge_disk(loop: Loop) -> None:
    since = len(loop.edge.err)
    with _full_disk(loop, loop.edge):
        loop.publish()
        loop.edge.until_logged("cannot write", since)
        loop.edge.until_logged("not being spooled", since)
        loop.check_deciding()


def fill_the_server_disk(loop: Loop) -> None:
    since = len(loop.relay.statuses)
    with _full_disk(loop, loop.server):
        loop.server.until(lambda: 507 in loop.relay.statuses[since:], "a refusal")
        loop.server.until(lambda: _health(loop) == 503, "/healthz to fail")
        loop.server.until_logged("requests are failing")
    loop.server.until(lambda: _health(loop) == 200, "/healthz to recover")


def corrupt_a_bundle(loop: Loop) -> None:
    def spoiled(data: bytes) -> bytes:
        start = loop.random.randrange(len(data) // 2)
        return data[:start] + loop.random.randbytes(1000) + data[start + 1000 :]

    where = loop.random.choice(["on the way", "before signing", "on the device"])
    if where == "on the way":
        loop.in_a_download(lambda exchange: setattr(exchange, "answer", spoiled(exchange.answer)))
    elif where == "before signing":
        files = replace(loop.calibration.files, bundle=spoiled(loop.calibration.files.bundle))
        loop.unfit.add(digest(files.bundle))
        since = len(loop.edge.err)
        fleet.publish(loop.store, loop.device, replace(loop.calibration, files=files))
        loop.edge.until_logged("was refused", since)
    else:
        while True:  # Until the device has a bundle to fall back on.
            loop.until_calibrated(loop.publish())
            loop.stop_edge(signal.SIGKILL)
            if (state := loop.slots.state()).previous_sha256:
                break
            loop.edge.start()
        path = loop.slots.path(state.sha256)
        path.write_bytes(spoiled(path.read_bytes()))
        loop.edge.start()
        loop.edge.until_logged("failed to start")


def sign_wrongly(loop: Loop) -> None:
    """Offer a real bundle, under another key or for another device."""
    version = overview.versions(loop.store, loop.device)[-1]
    release = Release(loop.device, 10**6, version.number, str(version.sha256))
    signed = loop.random.choice(
        [
            release.sign(Ed25519PrivateKey.generate()),
            replace(release, device="another").sign(keys.current(loop.store)),
        ]
    )
    answer = json.dumps(dict(zip(("release", "signature"), signed, strict=True))).encode()
    sprung = loop.relay.trap("check-in", lambda exchange: setattr(exchange, "answer", answer))
    loop.edge.until(sprung.is_set, "a check-in")


def jump_a_clock(loop: Loop) -> None:
    clock = loop.random.choice(loop.clocks)
    clock.write_text(str(loop.random.choice([-50 * _YEAR_S, -3600, 3600, 10 * _YEAR_S])))
    loop.publish()
    loop.until_released()
    loop.check_syncing()
    clock.unlink()


@contextmanager
def _full_disk(loop: Loop, command: Command) -> Iterator[None]:
    """The kernel fails each write past a file's first few bytes, as on a disk that fills up."""
    process = process_of(command)
    before = process.rlimit(psutil.RLIMIT_FSIZE)
    process.rlimit(psutil.RLIMIT_FSIZE, (loop.random.choice([0, 100, 1000]), before[1]))
    try:
        yield
    finally:
        process.rlimit(psutil.RLIMIT_FSIZE, before)


def _health(loop: Loop) -> int:
    address = loop.server.url.removeprefix("http://")
    with closing(http.client.HTTPConnection(address, timeout=PATIENCE_S)) as server:
        server.request("GET", "/healthz")
        return server.getresponse().status
