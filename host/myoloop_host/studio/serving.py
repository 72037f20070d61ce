"""Runs the studio: the band on the calling thread, and the routes on a thread beside it."""

import logging
import os
import secrets
import socket
import threading
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from pathlib import Path

import uvicorn
from filelock import FileLock, Timeout

from myoloop_edge.util.errors import InputError
from myoloop_edge.util.log import logging_to, to_stderr
from myoloop_host.studio.band import Band
from myoloop_host.studio.studio import Studio
from myoloop_host.studio.web import make_app

DEFAULT_PORT = 8471
_GOODBYE_S = 2


def serve(
    band: Band,
    data: Path,
    port: int,
    source_options: Sequence[str],
    announce: Callable[[str], None],
) -> None:
    """Until the page closes it, or Ctrl-C. `announce` gets the address once it can be opened."""
    with ExitStack() as stack:
        listener = stack.enter_context(_listen(port))
        stack.enter_context(_claim(data))
        studio, token = Studio(band, data.resolve(), source_options), secrets.token_hex(16)

        def show(line: str) -> None:
            to_stderr(line)
            studio.notify(line.removeprefix("warning: "))

        stack.enter_context(logging_to(show, logging.WARNING))
        studio.open_latest()
        config = uvicorn.Config(
            make_app(studio, token),
            timeout_graceful_shutdown=_GOODBYE_S,
            log_level="error",
            lifespan="off",
            http="h11",  # It limits the size of headers.
            ws="none",
            proxy_headers=False,
        )
        server = uvicorn.Server(config)
        thread = threading.Thread(target=server.run, args=([listener],), name="web", daemon=True)
        thread.start()
        try:
            announce(f"http://127.0.0.1:{listener.getsockname()[1]}/{token}/")
            studio.work()
        finally:
            studio.close()
            server.should_exit = True
            thread.join(2 * _GOODBYE_S)


def _listen(port: int) -> socket.socket:
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise InputError(f"cannot listen on port {port}: {cause}; give another --port") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _claim(data: Path) -> ExitStack:
    stack = ExitStack()
    try:
        data.mkdir(parents=True, exist_ok=True)
        stack.enter_context(FileLock(data / ".studio.lock", timeout=0))
    except Timeout as error:
        raise InputError(f"another studio is using {data}") from error
    except OSError as error:
        raise InputError(f"cannot use {data} as a folder: {error.strerror}") from error
    return stack
