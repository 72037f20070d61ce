"""Runs the server: the routes on uvicorn, and threads for jobs and retention beside them."""

import signal
import socket
import ssl
import sys
import threading
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import uvicorn
from filelock import FileLock, Timeout

from myoloop_edge.sync.enrolment import is_loopback
from myoloop_edge.util.errors import InputError
from myoloop_host.server import jobs, keys, retention, runners
from myoloop_host.server.app import make_app
from myoloop_host.server.guard import BoundedHttp
from myoloop_host.server.recalibration import recalibrate
from myoloop_host.server.store import Store

DEFAULT_PORT = 8470
MAX_CONNECTIONS = 300


@dataclass(frozen=True)
class Settings:
    data: Path
    host: str
    port: int
    certificate: Path | None
    key: Path | None
    insecure: bool
    enough_s: float
    method: str | None
    jobs: int
    cluster: str | None
    retain_days: float | None

    def __post_init__(self) -> None:
        if (self.certificate is None) != (self.key is None):
            raise InputError("TLS needs both --certificate and --key")
        if self.certificate is not None:
            try:
                context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
                context.load_cert_chain(self.certificate, self.key, password="")
            except OSError as error:
                raise InputError(
                    f"cannot use {self.certificate} with {self.key}: {error}"
                ) from error
        elif not (self.insecure or is_loopback(self.host)):
            raise InputError(
                f"serving on {self.host!r} needs TLS: add --certificate and --key, or --insecure"
            )


def serve(settings: Settings, announce: Callable[[str], None]) -> None:
    """Until SIGTERM or Ctrl-C. `announce` gets the URL once connections are accepted."""
    work = partial(recalibrate, method=settings.method)
    runner: runners.Runner = partial(runners.run_locally, work)
    if settings.cluster is not None:
        runner = runners.cluster_runner(work, settings.cluster, settings.insecure)
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(settings.host, settings.port))
        store = stack.enter_context(Store(settings.data, create=True))
        try:
            stack.enter_context(FileLock(settings.data / "serve.lock", timeout=0))
        except Timeout as error:
            raise InputError(f"another server is using {settings.data}") from error
        keys.current(store)  # Without it, refuse to start.
        jobs.recover(store)
        stop = threading.Event()
        stack.callback(stop.set)
        chores = [partial(jobs.work, store, runner, stop)] * settings.jobs
        if settings.retain_days is not None:
            chores.append(partial(retention.keep_expiring, store, settings.retain_days, stop))
        for chore in chores:
            threading.Thread(target=chore, daemon=True).start()
        config = uvicorn.Config(
            make_app(store, settings.enough_s),
            ssl_certfile=settings.certificate,
            ssl_keyfile=settings.key,
            limit_concurrency=MAX_CONNECTIONS,
            timeout_graceful_shutdown=10,
            log_level="warning",
            lifespan="off",
            http=BoundedHttp,
            ws="none",
        )
        # uvicorn raises the signal again once it has stopped. Exiting in order also ends the jobs.
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        announce(f"http{'s' * config.is_ssl}://{host}:{listener.getsockname()[1]}")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
